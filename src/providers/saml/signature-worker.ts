// The entry of the thread that checks signatures; signature.ts is its other half.
import { parentPort } from 'node:worker_threads';
import { SAML, ValidateInResponseTo } from '@node-saml/node-saml';

export interface Job {
  xml: string;
  certificates: string[];
  entityId: string;
  callbackUrl: string;
}

/** Has neither when the signature fits no certificate. */
export interface Verdict {
  assertionXml?: string;
  fault?: string;
}

async function verify({ xml, certificates, entityId, callbackUrl }: Job): Promise<Verdict> {
  const library = new SAML({
    idpCert: certificates,
    issuer: entityId,
    callbackUrl,
    // With both off, it still demands one of the two signatures.
    wantAssertionsSigned: false,
    wantAuthnResponseSigned: false,
    // assertion.ts checks these, by the broker's clock and store.
    acceptedClockSkewMs: -1,
    audience: false,
    validateInResponseTo: ValidateInResponseTo.never,
    rejectReplayedAssertions: false,
  });
  try {
    const { profile } = await library.validatePostResponseAsync({
      SAMLResponse: Buffer.from(xml).toString('base64'),
    });
    return { assertionXml: profile?.getAssertionXml?.() };
  } catch (error) {
    // Its messages can quote the document, so none is passed on.
    const { message } = error as Error;
    if (message === 'Invalid signature') return {};
    return {
      fault: /NotOnOrAfter|IssueInstant|subject confirmation/.test(message)
        ? 'the assertion lacks a usable IssueInstant, NotOnOrAfter or subject confirmation'
        : 'the response or its signature is malformed',
    };
  }
}

parentPort?.on('message', async (job: Job) => parentPort?.postMessage(await verify(job)));
