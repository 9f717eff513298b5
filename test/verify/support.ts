import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { calculateJwkThumbprint, exportJWK, exportSPKI, generateKeyPair, SignJWT } from 'jose';
import { expect, onTestFinished } from 'vitest';
import { createVerifier, type VerifierOptions, VerifyError } from '../../src/verify/index.js';

export const START = 1_800_000_000;

export async function makeKey(alg = 'ES256') {
  const { publicKey, privateKey } = await generateKeyPair(alg, { extractable: true });
  const bare = await exportJWK(publicKey);
  const kid = await calculateJwkThumbprint(bare);
  return { alg, kid, privateKey, jwk: { ...bare, kid, alg, use: 'sig' }, pem: await exportSPKI(publicKey) };
}

export interface Signer {
  alg: string;
  kid?: string;
  privateKey: Parameters<SignJWT['sign']>[0];
}

/** Serves on a free loopback port until the test ends. */
export async function serve(listener: RequestListener) {
  const server = createServer(listener);
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** A stand-in for the broker, under a path, with a clock that the test moves. */
export async function startBroker(alg?: string) {
  const key = await makeKey(alg);
  const origin = await serve((request, response) => {
    broker.fetches++;
    if (broker.answer) broker.answer(request, response);
    else if (request.url === '/sso/.well-known/jwks.json')
      response.end(JSON.stringify({ keys: broker.published }));
    else response.writeHead(404).end();
  });
  const issuer = `${origin}/sso`;
  const broker = {
    issuer,
    key,
    published: [key.jwk] as unknown[],
    fetches: 0,
    seconds: START,
    answer: undefined as RequestListener | undefined,
    goDown() {
      broker.answer = (request) => request.socket.destroy();
    },
    options: (more: Partial<VerifierOptions> = {}) => ({ issuer, now: () => broker.seconds * 1000, ...more }),
    verifier: (more: Partial<VerifierOptions> = {}) => createVerifier(broker.options(more)),
    token: (claims: Record<string, unknown> = {}, signer: Signer = key, header = {}) =>
      new SignJWT({ iss: issuer, aud: issuer, sub: 'ada', kind: 'app', exp: START + 86_400, ...claims })
        .setProtectedHeader({ alg: signer.alg, kid: signer.kid, typ: 'JWT', ...header })
        .sign(signer.privateKey),
  };
  return broker;
}

export async function refusal(verifying: Promise<unknown>): Promise<VerifyError> {
  const error = await verifying.catch((reason) => reason);
  expect(error).toBeInstanceOf(VerifyError);
  return error as VerifyError;
}

export const codeOf = async (verifying: Promise<unknown>) => (await refusal(verifying)).code;
