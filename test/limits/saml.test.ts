import { rootCertificates } from 'node:tls';
import { expect, test } from 'vitest';
import { readIdpMetadata } from '../../src/providers/saml/idp-metadata.js';
import { verifiedAssertion } from '../../src/providers/saml/signature.js';
import { serve } from '../support/basics.js';
import { expectRefusal, ROOT } from '../support/broker.js';
import { describeCapped, KB, MB, startCapped } from '../support/capped.js';
import { flood, pour } from '../support/floods.js';

const SAML = 'urn:oasis:names:tc:SAML:2.0';
const DSIG = 'http://www.w3.org/2000/09/xmldsig#';
const numbered = (count: number, part: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => part(index)).join('');

const metadata = (certificates: string[], filler = '') =>
  `<EntityDescriptor xmlns="${SAML}:metadata" entityID="idp"><IDPSSODescriptor protocolSupportEnumeration="${SAML}:protocol">
  ${certificates.map((each) => `<KeyDescriptor><KeyInfo xmlns="${DSIG}"><X509Data><X509Certificate>${each}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>`).join('')}
  <SingleSignOnService Binding="${SAML}:bindings:HTTP-Redirect" Location="https://idp.example.com/"/>
  </IDPSSODescriptor>${filler}</EntityDescriptor>`;
const certificates = (count: number) =>
  rootCertificates.slice(0, count).map((pem) => pem.replace(/-----[A-Z ]+-----/g, ''));

/** 13 elements and 10 attributes. The filler lies two levels down, with two namespaces in scope. */
const response = (filler: string) =>
  `<Response xmlns="${SAML}:protocol"><Status><StatusCode Value="${SAML}:status:Success"/></Status>
  <Assertion xmlns="${SAML}:assertion" ID="a"><Signature xmlns="${DSIG}"><SignedInfo>
  <CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/><SignatureMethod Algorithm="${DSIG}rsa-sha1"/>
  <Reference URI="#a"><DigestMethod Algorithm="${DSIG}sha1"/><DigestValue>AAAA</DigestValue></Reference></SignedInfo>
  <SignatureValue>AAAA</SignatureValue><KeyInfo Id="k"/></Signature>${filler}</Assertion></Response>`;

describeCapped(() => {
  test('a response within every limit gets as far as its signature, and metadata is read', async () => {
    const documents = {
      '/full': metadata(certificates(1), '<a/>'.repeat(10_000 - 7)).padEnd(2 * MB),
      '/crowded': metadata(certificates(1), '<a/>'.repeat(500_000)),
    };
    const idp = await serve(({ url }, answer) =>
      url! in documents ? answer.end(documents[url!]) : pour(answer, ' '.repeat(64 * KB)),
    );
    const at = (path: string) => ({ type: 'saml', metadata_url: idp.url + path, idp_initiated: true });
    const broker = await startCapped({
      providers: { corp: at('/full'), crowded: at('/crowded'), endless: at('/endless') },
    });
    const start = (name: string) => broker.visitor().request(`${ROOT}/login/${name}`);
    expect((await start('corp')).location).toMatch('https://idp.example.com/');
    expect((await broker.logging('more than 10000 elements', () => start('crowded'))).status).toBe(502);
    expect((await broker.logging('larger than 2048 KB', () => start('endless'))).status).toBe(502);

    const type = 'application/x-www-form-urlencoded';
    const post = (filler: string, length = 0) =>
      broker.visitor().request(`${ROOT}/callback/corp`, {
        method: 'POST',
        headers: { 'content-type': type },
        body: `SAMLResponse=${Buffer.from(response(filler)).toString('base64url')}&a=`.padEnd(length, 'x'),
      });
    const rejected = async (cause: string, ...form: Parameters<typeof post>) =>
      expectRefusal(await broker.logging(cause, () => post(...form)), 502, 'provider_rejected');
    const UNSIGNED = 'the signature fits no certificate';

    const attributes = (count: number) => `<a${numbered(count, (n) => ` a${n}=""`)}/>`;
    const shapes: [cause: string, most: number, far: number, make: (size: number) => string][] = [
      ['1200 elements', 1200, 90_000, (size) => '<a/>'.repeat(size - 13)],
      [
        '4800 XML attributes',
        4800,
        40_000,
        (size) => attributes(10).repeat(size / 10 - 1) + attributes(size % 10),
      ],
      ['24 levels', 24, 50_000, (size) => '<a>'.repeat(size - 2) + '</a>'.repeat(size - 2)],
      ['64 namespaces', 64, 250, (size) => `<a${numbered(size - 2, (n) => ` xmlns:a${n}="b"`)}/>`],
      ['a tag over 4096', 4096, 350_000, (size) => `${'<a a="'.padEnd(size - 3, 'x')}"/>`],
    ];
    for (const [cause, most, far, make] of shapes) {
      await rejected(UNSIGNED, make(most));
      for (const size of [most + 1, far]) await rejected(cause, make(size));
    }

    await rejected(UNSIGNED, 'x'.repeat(380 * KB), 512 * KB);
    const head = `POST /callback/corp HTTP/1.1\r\nHost: a\r\nContent-Type: ${type}\r\nTransfer-Encoding: chunked\r\n\r\n`;
    await broker.logging('The request is too large', () =>
      Promise.all(
        Array.from({ length: 20 }, () => flood(broker.port, head, `8000\r\n${'x'.repeat(32 * KB)}\r\n`)),
      ),
    );
    await broker.expectServing();
  });
});

test('metadata has 10 signing certificates at most', () => {
  expect(readIdpMetadata(metadata(certificates(10)), false).certificates).toHaveLength(10);
  expect(() => readIdpMetadata(metadata(certificates(11)), false)).toThrow('more than 10 signing');
});

test('50 responses wait for the one whose signature is being checked', async () => {
  const job = { xml: '<a/>', certificates: [rootCertificates[0]], entityId: 'a', callbackUrl: ROOT };
  const faults = await Promise.all(
    Array.from({ length: 500 }, () => verifiedAssertion(job).catch(({ fault }) => fault)),
  );
  expect([faults.indexOf('unavailable'), faults.slice(51).every((fault) => fault === 'unavailable')]).toEqual(
    [51, true],
  );
});
