import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/basics.js';
import { type Broker, startBroker } from '../support/broker.js';
import { eventually } from '../support/command.js';
import { MAILPIT, startMailpit } from '../support/mailpit.js';
import { describeWith, findProgram } from '../support/programs.js';

const ADA = 'ada@example.com';
const FROM = 'Zoë at Example <login@example.com>';
const PASSWORD = 'p@ss/w#rd';

function newCertificate(name = 'IP:127.0.0.1') {
  const cwd = scratchFolder();
  const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=mail -addext subjectAltName=${name} -keyout key.pem -out cert.pem`;
  execFileSync('openssl', args.split(' '), { cwd, stdio: 'ignore' });
  return { cert: join(cwd, 'cert.pem'), key: join(cwd, 'key.pem') };
}

/** Takes mail only over TLS and after a login. */
async function startStrictServer(demand: 'starttls' | 'tls', { cert, key } = newCertificate()) {
  const flags = ['--smtp-tls-cert', cert, '--smtp-tls-key', key, `--smtp-require-${demand}`];
  const mailpit = await startMailpit(flags, { MP_SMTP_AUTH: `broker:${PASSWORD}` });
  const url = (password = PASSWORD) =>
    `${demand === 'tls' ? 'smtps' : 'smtp'}://broker:${encodeURIComponent(password)}@${mailpit.smtp}`;
  return { mailpit, url, ca: cert };
}

async function askForLink(mail: object) {
  const broker = await startBroker({
    mail: { from: FROM, ...mail },
    providers: { email: { allow: 'example.com' } },
  });
  const answer = await broker.fetch('/login/email', {
    method: 'POST',
    body: new URLSearchParams({ email: ADA }),
  });
  expect(await answer.json()).toEqual({ accepted: true });
  return broker;
}

async function expectNotSent(broker: Broker, mailpit, reason: RegExp) {
  const failure = await eventually(
    () => broker.logs.find(({ msg }) => /^a mail was not sent/.test(msg))!.msg,
  );
  expect(failure).toMatch(reason);
  expect(await mailpit.unreadSubjects()).toEqual([]);
  expect(broker.logText()).not.toContain(PASSWORD);
}

describeWith('mail to Mailpit', { mailpit: MAILPIT, openssl: findProgram('openssl') }, () => {
  test.each(['starttls', 'tls'] as const)('goes over %s, with mail.ca and a login', async (demand) => {
    const { mailpit, url, ca } = await startStrictServer(demand);
    await askForLink({ url: url(), ca });
    expect(await mailpit.next(ADA)).toMatchObject({
      subject: 'Sign in to jwt-broker',
      from: { Name: 'Zoë at Example', Address: 'login@example.com' },
      username: 'broker',
    });
  });

  test('is not sent to a server whose certificate another authority signed', async () => {
    const { mailpit, url } = await startStrictServer('starttls');
    await expectNotSent(await askForLink({ url: url(), ca: newCertificate().cert }), mailpit, /certificate/);
  });

  test('is not sent to a server whose certificate is for another name', async () => {
    const { mailpit, url, ca } = await startStrictServer(
      'starttls',
      newCertificate('DNS:other.example.test'),
    );
    await expectNotSent(await askForLink({ url: url(), ca }), mailpit, /does not match/);
  });

  test('is not sent in the clear when the server offers no STARTTLS', async () => {
    const mailpit = await startMailpit();
    await expectNotSent(
      await askForLink({ url: mailpit.settings.url, ca: newCertificate().cert }),
      mailpit,
      /STARTTLS/,
    );
  });

  test('is not sent with a wrong password', async () => {
    const { mailpit, url, ca } = await startStrictServer('starttls');
    await expectNotSent(await askForLink({ url: url('wrong'), ca }), mailpit, /535/);
  });

  test('goes through a sendmail command, as text and HTML with the same link and code', async () => {
    const mailpit = await startMailpit();
    const broker = await askForLink({ sendmail: [MAILPIT, 'sendmail', '-S', mailpit.smtp] });
    const { returnPath, link, code, html } = await mailpit.next(ADA);
    expect(returnPath).toBe('login@example.com');
    expect(link).toContain(`${broker.root}/callback/email?`);
    expect(code).toMatch(/^\d{3} \d{3} \d{3}$/);
    expect(html).toContain(`href="${link.replaceAll('&', '&amp;')}"`);
    expect(html).toContain(code);
  });
});
