import type { FastifyReply, FastifyRequest } from 'fastify';
import type { ProviderToken } from '../providers/provider.js';
import { auditFacts, type Core, currentBrowserId } from '../sessions/core.js';
import type { HeldProviderToken } from '../sessions/sessions.js';
import type { Identity } from '../tokens/identity.js';
import { admit, auditIdentity } from './admit.js';
import { deliver, mintAppToken } from './delivery.js';
import { destinationsOf, type Intent, resolveTarget, wantsProviderToken } from './intent.js';

export interface Proven {
  identity: Identity;
  token?: ProviderToken;
  intent: Intent;
  /** As it was when the attempt began: a callback by POST comes without the session's cookie. */
  browserId?: string;
  /** For a program: the answer is the app token itself, and no cookie. */
  bareToken?: boolean;
  /** Throws when the proof no longer holds. */
  confirm?(): Promise<void>;
}

/** A token that no destination would get is not stored. */
function hold(
  { config, now }: Core,
  { accessToken, tokenType, expiresIn }: ProviderToken,
): HeldProviderToken {
  if (!destinationsOf(config).some((destination) => wantsProviderToken(config, destination))) return {};
  return {
    claims: { access_token: accessToken, token_type: tokenType },
    expiresAt: expiresIn === undefined ? undefined : now() + expiresIn * 1000,
  };
}

/** All that follows once someone has proven who they are: rules, session, token, delivery. */
export async function completeSignIn(
  core: Core,
  request: FastifyRequest,
  reply: FastifyReply,
  proven: Proven,
): Promise<FastifyReply> {
  const { identity, intent } = proven;
  const target = resolveTarget(core, intent);
  const claims = admit(core, request, identity, intent);

  const held = proven.token && hold(core, proven.token);
  const browserId = (await currentBrowserId(core, request)) ?? proven.browserId;
  const { session, cookie } = await core.sessions.start({ identity, providerToken: held, browserId });
  try {
    // Asked once the session exists: whoever disables the account after this finds the session, and ends it.
    await proven.confirm?.();
  } catch (error) {
    await core.standing.revoke({ id: session.id });
    throw error;
  }
  core.audit('sign_in', { ...auditFacts(core, request), ...auditIdentity(identity), sid: session.id });

  const delivery = { target, session, claims, providerToken: held?.claims, newCookie: cookie };
  if (proven.bareToken) return reply.type('application/jwt').send((await mintAppToken(core, delivery)).token);
  return deliver(core, reply, delivery);
}
