import { createHash, generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { isoCBOR } from '@simplewebauthn/server/helpers';
import { ROOT } from './broker.js';
import type { Visit } from './visitor.js';

const PRESENT_AND_VERIFIED = 0x05;
const HAS_CREDENTIAL = 0x40;
const sha256 = (data: string | Buffer) => createHash('sha256').update(data).digest();
const bytes = (text = '') => new Uint8Array(Buffer.from(text, 'base64url'));
const headWith = (flags: number) =>
  Buffer.concat([sha256(new URL(ROOT).hostname), Buffer.from([flags, 0, 0, 0, 0])]);

function clientData(type: string, { body }: Visit) {
  const [, challenge] = /challenge&quot;:&quot;([\w-]+)/.exec(body)!;
  return Buffer.from(JSON.stringify({ type, origin: ROOT, challenge }));
}

/** An authenticator for tests that must time its answers. The browser tests use Chromium's. */
export function newPasskey() {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const id = randomBytes(16).toString('base64url');
  function answer(parts: Record<string, Uint8Array>) {
    const encoded = Object.entries(parts).map(([name, part]) => [
      name,
      Buffer.from(part).toString('base64url'),
    ]);
    const response = Object.fromEntries(encoded);
    return {
      credential: JSON.stringify({ id, rawId: id, type: 'public-key', clientExtensionResults: {}, response }),
    };
  }
  return {
    create(page: Visit) {
      const { x, y } = publicKey.export({ format: 'jwk' });
      const coseKey = new Map<number, any>()
        .set(1, 2)
        .set(3, -7)
        .set(-1, 1)
        .set(-2, bytes(x))
        .set(-3, bytes(y));
      const model = Buffer.alloc(16);
      const credential = [model, Buffer.from([0, 16]), bytes(id), isoCBOR.encode(coseKey)];
      const authData = new Uint8Array(
        Buffer.concat([headWith(PRESENT_AND_VERIFIED | HAS_CREDENTIAL), ...credential]),
      );
      const attestation = new Map<string, any>(Object.entries({ fmt: 'none', attStmt: new Map(), authData }));
      return answer({
        clientDataJSON: clientData('webauthn.create', page),
        attestationObject: isoCBOR.encode(attestation),
      });
    },
    get(page: Visit) {
      const [authenticatorData, clientDataJSON] = [
        headWith(PRESENT_AND_VERIFIED),
        clientData('webauthn.get', page),
      ];
      const signature = sign(
        'sha256',
        Buffer.concat([authenticatorData, sha256(clientDataJSON)]),
        privateKey,
      );
      return answer({ clientDataJSON, authenticatorData, signature });
    },
  };
}
