import { isHostOnlyName } from '../web/cookies.js';

/** A Cookie header without the broker's cookies, with which an app could act as the person elsewhere. */
export function withoutOurCookies(header: string | undefined, tokenName: string): string {
  return (header ?? '')
    .split(';')
    .map((pair) => pair.trim())
    .filter((pair) => {
      const name = pair.split('=', 1)[0]?.trim() ?? '';
      return pair !== '' && name !== tokenName && !isHostOnlyName(name);
    })
    .join('; ');
}
