import { ProviderError } from '../provider.js';
import type { Element } from './dom.js';
import {
  ASSERTION,
  attributeOf,
  elementsAt,
  isNamed,
  PROTOCOL,
  parseXml,
  rejected,
  SIGNATURE,
  textOf,
} from './xml.js';

export const MAX_RESPONSE_NODES = 1200;

const STATUS = 'urn:oasis:names:tc:SAML:2.0:status:';
const TURNED_AWAY = ['AuthnFailed', 'RequestDenied', 'NoPassive', 'UnknownPrincipal'];

/** What a response must be an answer to. */
export interface Expected {
  idpEntityId: string;
  entityId: string;
  callbackUrl: string;
  /** Undefined for a sign-in that began at the IdP. */
  requestId: string | undefined;
}

/** The response as it was posted. It may be unsigned, so it gives reasons to refuse and never facts. */
export interface PostedResponse {
  xml: string;
  root: Element;
}

function checkStatus(root: Element): void {
  const [code, detail] = [['StatusCode'], ['StatusCode', 'StatusCode']].map((path) =>
    attributeOf(elementsAt(root, PROTOCOL, 'Status', ...path)[0], 'Value'),
  );
  if (code === `${STATUS}Success`) return;
  const names = [code, detail]
    .flatMap((value) => (value?.startsWith(STATUS) ? value.slice(STATUS.length) : []))
    .filter((name) => /^[A-Za-z]{1,32}$/.test(name));
  throw new ProviderError(
    names.some((name) => TURNED_AWAY.includes(name)) ? 'cancelled' : 'rejected',
    `it answered with the status ${names.join('/') || 'unknown'}; the IdP's log says why`,
  );
}

/** Takes only a successful response with one plain assertion. */
export function readResponse(parameters: URLSearchParams): PostedResponse {
  const [encoded, ...more] = parameters.getAll('SAMLResponse');
  if (!encoded || more.length > 0) throw rejected('the callback needs exactly one SAMLResponse');
  const xml = new TextDecoder().decode(Buffer.from(encoded, 'base64'));
  const root = parseXml(xml, 'the response', MAX_RESPONSE_NODES);
  if (!isNamed(root, PROTOCOL, 'Response')) throw rejected('the answer is not a SAML 2.0 Response');
  checkStatus(root);

  if (elementsAt(root, ASSERTION, 'EncryptedAssertion').length > 0)
    throw rejected('the assertion is encrypted, which is not supported; turn encryption off at the IdP');
  const assertions = elementsAt(root, ASSERTION, 'Assertion');
  if (assertions.length !== 1) throw rejected('the response must hold exactly one assertion');
  if (![root, ...assertions].some(carriesSignature))
    throw rejected('neither the response nor its assertion is signed');
  // The library would follow each reference and transform through the whole document.
  const count = (name: string): number => root.getElementsByTagNameNS('*', name).length;
  if (count('Signature') > 2 || count('Reference') > 2 || count('Transform') > 4)
    throw rejected('the response has more signatures, references or transforms than SAML allows');
  return { xml, root };
}

function carriesSignature(element: Element): boolean {
  return elementsAt(element, SIGNATURE, 'Signature').length > 0;
}

export function checkEnvelope({ root }: PostedResponse, expected: Expected): void {
  const destination = attributeOf(root, 'Destination');
  if ((destination !== undefined || carriesSignature(root)) && destination !== expected.callbackUrl)
    throw rejected(`the response's Destination is not ${expected.callbackUrl}`);
  if (elementsAt(root, ASSERTION, 'Issuer').some((issuer) => textOf(issuer).trim() !== expected.idpEntityId))
    throw rejected(`the response's Issuer is not ${expected.idpEntityId}`);
  const answers = attributeOf(root, 'InResponseTo');
  if (answers !== undefined && answers !== expected.requestId)
    throw rejected("the response's InResponseTo names a request that is not this sign-in's");
}
