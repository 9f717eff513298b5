import type { FastifyReply, FastifyRequest } from 'fastify';
import { SESSION_AUDIENCE } from '../config/conflicts.js';
import type { SubjectClaims } from '../tokens/claims.js';
import type { Identity } from '../tokens/identity.js';
import { type Core, originOf } from './core.js';
import type { Session } from './sessions.js';

/** Mints now and sets later, so that an answer which fails in between carries no cookie. */
export async function prepareCookies(
  core: Core,
  reply: FastifyReply,
  session: Session,
  claims: SubjectClaims,
  newCookie: string | undefined,
): Promise<() => void> {
  const order = {
    kind: 'session',
    audience: SESSION_AUDIENCE,
    expiresAt: session.expiresAt,
    claims,
  } as const;
  const { token } = await core.sessionTokens.mint(session, order);
  return () => {
    if (newCookie) core.cookies.setOpaque(reply, session, newCookie);
    core.cookies.setToken(reply, session, token);
  };
}

/** Keeps this browser signed in, by a new session, after a change that has ended or outdated its own. */
export async function handOver(
  core: Core,
  request: FastifyRequest,
  reply: FastifyReply,
  parent: Session,
  identity: Identity,
): Promise<void> {
  const { session, cookie } = await core.sessions.start({
    identity,
    parent,
    browserId: parent.browserId,
    ...originOf(core, request),
  });
  // Judged once the session exists: whoever disables the account after this finds the session, and ends it.
  const admitted = core.admission.judge(identity, core.clients.factsOf(request.raw));
  if (admitted.allowed && !(await core.duties.owedBy(identity, admitted.demands))) {
    (await prepareCookies(core, reply, session, admitted.claims, cookie))();
  } else {
    await core.standing.revoke({ id: session.id });
  }
}
