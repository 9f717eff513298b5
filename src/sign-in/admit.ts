import type { FastifyRequest } from 'fastify';
import { accountOf, type Core } from '../sessions/core.js';
import type { SubjectClaims } from '../tokens/claims.js';
import { type Identity, subjectOf } from '../tokens/identity.js';
import { Refusal } from '../web/refusal.js';
import type { Intent } from './intent.js';

export function auditIdentity(identity: Identity): Record<string, string | undefined> {
  return {
    provider: identity.provider,
    sub: subjectOf(identity),
    email: identity.email,
    username: identity.username,
  };
}

/** The claims that the rules give this person for this request. Throws when they get no token. */
export function admit(
  core: Core,
  request: FastifyRequest,
  identity: Identity,
  intent: Intent,
): SubjectClaims {
  const admitted = core.admission.judge(identity, core.clients.factsOf(request.raw));
  if (admitted.allowed) return admitted.claims;

  const { name, handle, provider } = accountOf(core, identity);
  throw new Refusal({
    status: 403,
    code: 'access_denied',
    about: { ...auditIdentity(identity), reason: admitted.reason },
    title: 'This account has no access',
    explanation: `The ${provider} account ${name}${handle ? ` (${handle})` : ''} may not sign in here. Use another account, or ask whoever runs this service for access.`,
    detail: `${subjectOf(identity)} gets no token: ${admitted.reason}`,
    links: [
      {
        label: 'Use another account',
        href: core.site.url('/login', { ...intent, prompt: 'select_account' }),
      },
    ],
  });
}
