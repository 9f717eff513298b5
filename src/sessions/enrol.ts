import type { FastifyRequest } from 'fastify';
import type { Enrolled, Enrolment } from '../people/factors.js';
import { newFactorIn } from '../people/typed.js';
import { type Identity, subjectOf } from '../tokens/identity.js';
import { shownDevice } from '../web/devices.js';
import { auditFacts, type Core } from './core.js';
import { hasPassedFactor } from './duties.js';

/** `context` is the pending sign-in or the session, so that a form from one is worth nothing in another. */
export function enrolmentOf(identity: Identity, context: string): Enrolment {
  const accountName = identity.email ?? identity.username ?? identity.name ?? identity.id;
  return { subject: subjectOf(identity), context, accountName, mustBeFirst: !hasPassedFactor(identity) };
}

/** Adds the factor in the form. A first one ends the sessions in other browsers, which have not passed it. */
export async function enrol(
  core: Core,
  request: FastifyRequest,
  identity: Identity,
  context: string,
  browserId = '',
): Promise<Enrolled> {
  const enrolment = enrolmentOf(identity, context);
  const factor = newFactorIn(request.body, shownDevice(request.headers['user-agent'] ?? null));
  const enrolled = await core.factors.enrol(enrolment, factor);
  const actor = { ...auditFacts(core, request), by: 'person' } as const;
  core.accounts.record(identity, 'factor_added', { ...actor, kind: factor.kind });
  if (enrolled.recoveryCodes)
    await core.accounts.signOut({ subject: enrolment.subject, exceptBrowser: browserId }, actor);
  return enrolled;
}
