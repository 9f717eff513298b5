import { VerifyError } from './errors.js';
import { fetchJwks, type KeysById } from './jwks-fetch.js';
import { jwksUrlOf } from './jwks-url.js';
import type { KeySource, VerificationKey } from './key-source.js';
import type { VerifierOptions } from './options.js';

/** The broker's max-age. It publishes a key at least this long before signing with it. */
const FRESH_SECONDS = 300;
/** The pause after any fetch, so that made-up `kid`s cannot flood the broker. */
export const REFETCH_PAUSE_SECONDS = 5;
const DEFAULT_MAX_STALE_SECONDS = 3600;

export function jwksKeySource(options: VerifierOptions): KeySource {
  const url = jwksUrlOf(options);
  const { now = Date.now, maxStale = DEFAULT_MAX_STALE_SECONDS, onFetchError } = options;

  let keys: KeysById = new Map();
  let fetchedAt = Number.NEGATIVE_INFINITY;
  let attemptedAt = Number.NEGATIVE_INFINITY;
  let lastFailure: Error | undefined;
  let fetching: Promise<void> | undefined;

  // Absolute, so that a clock set back does not freeze the cache until it catches up.
  const secondsSince = (time: number): number => Math.abs(now() - time) / 1000;
  const cachedKey = (kid: string, maxAge: number): VerificationKey | undefined =>
    secondsSince(fetchedAt) < maxAge ? keys.get(kid) : undefined;

  async function fetchKeys(): Promise<void> {
    try {
      keys = await fetchJwks(url, options);
      fetchedAt = now();
      lastFailure = undefined;
    } catch (cause) {
      const reason = cause instanceof Error ? cause.message : String(cause);
      lastFailure = new Error(`Could not load the keys from ${url.origin}${url.pathname}: ${reason}`, {
        cause,
      });
      void reportFailure(lastFailure);
    }
    attemptedAt = now();
  }

  async function reportFailure(failure: Error): Promise<void> {
    try {
      await onFetchError?.(failure);
    } catch {
      // A faulty listener must not fail a request or, from a background fetch, end the process.
    }
  }

  /** Joins the running fetch, or starts one if the pause is over. */
  function refresh(): Promise<void> | undefined {
    if (!fetching && secondsSince(attemptedAt) >= REFETCH_PAUSE_SECONDS) {
      fetching = fetchKeys().finally(() => {
        fetching = undefined;
      });
    }
    return fetching;
  }

  return async (kid) => {
    if (typeof kid !== 'string') throw new VerifyError('key_unknown');
    const fresh = cachedKey(kid, FRESH_SECONDS);
    if (fresh) return fresh;

    // Wait for the answer, which may withdraw the key, unless the broker is already known to be down.
    const refreshed = refresh();
    if (!lastFailure || !cachedKey(kid, FRESH_SECONDS + maxStale)) await refreshed;

    const key = cachedKey(kid, FRESH_SECONDS + maxStale);
    if (key) return key;
    // Without an answer from the broker, a forged `kid` and a new key look the same.
    throw lastFailure
      ? new VerifyError('keys_unavailable', { cause: lastFailure })
      : new VerifyError('key_unknown');
  };
}
