import { toProviderError } from '../providers/faults.js';
import type { ProviderFault } from '../providers/provider.js';
import type { ConfiguredProvider } from '../providers/registry.js';
import { ATTEMPT_LIFETIME_MINUTES, type AttemptFailure } from '../sessions/attempts.js';
import { Refusal, type RefusalDetails } from '../web/refusal.js';

const ATTEMPT_FAILURES: Record<AttemptFailure, Omit<RefusalDetails, 'status'>> = {
  unknown: {
    code: 'unknown_attempt',
    title: 'This sign-in is no longer known',
    explanation: 'The link is incomplete, or from a sign-in that expired long ago. Please start again.',
  },
  expired: {
    code: 'stale_attempt',
    title: 'This sign-in has expired',
    explanation: `A sign-in must be finished within ${ATTEMPT_LIFETIME_MINUTES} minutes. Please start again.`,
  },
  used: {
    code: 'replayed_attempt',
    title: 'This sign-in was already used',
    explanation: 'Each sign-in works once; reloading or going back repeats it. Please start again.',
  },
  other_browser: {
    code: 'foreign_attempt',
    title: 'This sign-in began in another browser',
    explanation:
      'It can only be finished in the browser where it began, with cookies allowed. Please start again here.',
    detail:
      'the callback came without the cookie of its attempt; if that happens to everyone, check that people reach the broker under root_uri',
  },
  other_provider: {
    code: 'mixed_up_attempt',
    title: 'The answer came from the wrong provider',
    explanation: 'This sign-in was begun with another provider. Please start again.',
  },
};

export function attemptRefusal(failure: AttemptFailure): Refusal {
  return new Refusal({ status: 400, ...ATTEMPT_FAILURES[failure] });
}

export function providerRefusal({ name, label }: ConfiguredProvider, error: unknown): Refusal {
  const { fault, message } = toProviderError(error);
  const refusals: Record<ProviderFault, RefusalDetails> = {
    cancelled: {
      status: 403,
      code: 'sign_in_cancelled',
      title: 'Sign-in was cancelled',
      explanation: `You cancelled at ${label}, or ${label} denied the request. You are not signed in with it.`,
    },
    denied: {
      status: 403,
      code: 'access_denied',
      title: 'This account has no access',
      explanation: `This ${label} account may not sign in here. Use another account, or ask whoever runs this service for access.`,
    },
    unavailable: {
      status: 502,
      code: 'provider_unavailable',
      title: `${label} is unavailable right now`,
      explanation: `${label} did not answer, or is overloaded. Try again in a moment.`,
    },
    rejected: {
      status: 502,
      code: 'provider_rejected',
      title: `Signing in with ${label} failed`,
      explanation: `${label} refused the request, or its answer could not be verified. Try again, and if it fails again, give the reference below to whoever runs this service.`,
    },
  };
  return new Refusal({ ...(refusals[fault] ?? refusals.rejected), detail: `provider ${name}: ${message}` });
}
