// Complete sign-ins, as a browser makes them: to the server, on to the provider, and back.
import { request } from 'undici';

export const BROWSERS = 8;

async function follow(url, cookie) {
  const { statusCode, headers, body } = await request(url, { headers: cookie ? { cookie } : {} });
  const page = await body.text();
  if (statusCode !== 302)
    throw new Error(`${url.split('?')[0]} answered ${statusCode}: ${page.slice(0, 2000)}`);
  const set = [headers['set-cookie'] ?? []].flat().map((line) => line.split(';')[0]);
  return { location: headers.location, cookies: set.filter((pair) => /=./.test(pair)) };
}

/**
 * @typedef {{ signInUrl: string, cookieName: string, program: import('./processes.mjs').Program }} Server
 * @typedef {{ person: number, cookie: string, token: string | null }} SignedIn
 * @param {Server} server @param {number} person @returns {Promise<SignedIn>}
 */
async function signIn({ signInUrl, cookieName }, person) {
  const start = await follow(signInUrl);
  const atProvider = await follow(start.location, `person=${person}`);
  const end = await follow(atProvider.location, start.cookies.join('; '));
  const cookie = end.cookies.find((pair) => pair.startsWith(`${cookieName}=`));
  if (!cookie) throw new Error(`a sign-in ended without the cookie ${cookieName}`);
  return { person, cookie, token: new URL(end.location, signInUrl).searchParams.get('token') };
}

/** Signs in people 0, 1, 2 and so on. @param {Server} server @param {(person: number) => boolean} goesOn */
export async function signInWhile(server, goesOn) {
  const people = [];
  let next = 0;
  const browse = async () => {
    while (goesOn(next)) {
      const person = next++;
      people[person] = await signIn(server, person);
    }
  };
  await Promise.all(Array.from({ length: BROWSERS }, browse));
  return people;
}

/** @param {Server} server @param {number} seconds */
export async function signInFor(server, seconds) {
  const [start, cpu] = [performance.now(), server.program.cpuSeconds()];
  const people = await signInWhile(server, () => performance.now() - start < seconds * 1000);
  const taken = (performance.now() - start) / 1000;
  return { rate: people.length / taken, busy: (server.program.cpuSeconds() - cpu) / taken, people };
}
