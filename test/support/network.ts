/** Public origins, each with the loopback server that plays it. */
export type Origins = Record<string, string>;

/** A fetch that reaches only loopback: a public origin goes to its stand-in, or fails. */
export function fetchVia(origins: Origins) {
  return (url: string | URL, init: RequestInit = {}) => {
    const { origin, host, hostname, pathname, search } = new URL(url);
    const standIn = origins[origin];
    if (!standIn && !['127.0.0.1', 'localhost'].includes(hostname)) {
      return Promise.reject(
        new TypeError('fetch failed', { cause: new Error(`no stand-in plays ${origin}`) }),
      );
    }
    const headers = new Headers(init.headers);
    // Lets one stand-in tell its hosts apart, as fetch cannot set Host.
    if (standIn) headers.set('x-stand-in-host', host);
    return fetch((standIn ?? origin) + pathname + search, { ...init, headers });
  };
}
