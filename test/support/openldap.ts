import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { freePort } from './basics.js';
import { eventually } from './command.js';
import { findProgram } from './programs.js';

export const OPENLDAP = {
  slapd: findProgram('slapd'),
  ldapmodify: findProgram('ldapmodify'),
  openssl: findProgram('openssl'),
};
export const BASE = 'dc=example,dc=com';

/** What the tests need of Active Directory's schema. */
const AD_SCHEMA = `
attributetype ( 1.2.840.113556.1.4.2 NAME 'objectGUID' SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 SINGLE-VALUE )
attributetype ( 1.2.840.113556.1.4.221 NAME 'sAMAccountName' SUP name )
attributetype ( 1.2.840.113556.1.4.656 NAME 'userPrincipalName' SUP name )`;

const configIn = (folder: string) => `
${['core', 'cosine', 'nis', 'inetorgperson'].map((name) => `include /etc/ldap/schema/${name}.schema`).join('\n')}
${AD_SCHEMA}
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload memberof
TLSCertificateFile ${folder}/server.pem
TLSCertificateKeyFile ${folder}/server.key
# As in Active Directory, a bind with a DN and no password succeeds.
allow bind_anon_dn
database mdb
suffix ${BASE}
rootdn cn=admin,${BASE}
rootpw admin-secret
directory ${folder}
dbnosync
overlay memberof
limits dn.exact="cn=limited,${BASE}" size=1
access to attrs=userPassword by * auth
access to filter=(description=no-uuid) attrs=entryUUID by * none
access to filter=(description=hidden) by * none
access to * by dn.one="${BASE}" read by * none
`;

/** Two CAs, and from the first a certificate that names 127.0.0.1 but not localhost. */
function makeCertificates(cwd: string) {
  const make = (name: string, more = '') =>
    execFileSync(
      OPENLDAP.openssl!,
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=${name} -keyout ${name}.key -out ${name}.pem${more}`.split(
        ' ',
      ),
      { cwd, stdio: 'pipe' },
    );
  make('ca');
  make('other-ca');
  make(
    'server',
    ' -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE',
  );
}

/** A real slapd on loopback, in which only the entries right under `BASE` may search. */
export async function startOpenLdap(ldif: string) {
  const folder = mkdtempSync(join(tmpdir(), 'jwt-broker-ldap-'));
  makeCertificates(folder);
  writeFileSync(join(folder, 'slapd.conf'), configIn(folder));
  const port = await freePort();
  const [url, ldapsUrl] = [`ldap://127.0.0.1:${port}`, `ldaps://127.0.0.1:${await freePort()}`];
  const args = ['-d', '0', '-f', join(folder, 'slapd.conf'), '-h', `${url} ${ldapsUrl}`];
  const launch = () => {
    const child = spawn(OPENLDAP.slapd!, args, { stdio: ['ignore', 'ignore', 'inherit'] });
    const ended = once(child, 'close');
    return () => {
      child.kill('SIGKILL');
      return ended;
    };
  };
  let kill = launch();
  const stop = async () => {
    await kill();
    rmSync(folder, { recursive: true, force: true });
  };
  const change = (input: string) =>
    execFileSync(
      OPENLDAP.ldapmodify!,
      ['-a', '-x', '-H', url, '-D', `cn=admin,${BASE}`, '-w', 'admin-secret'],
      {
        input,
        stdio: 'pipe',
      },
    );
  try {
    await eventually(() => change(`dn: ${BASE}\nobjectClass: domain\ndc: example\n`));
    change(ldif);
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    url,
    ldapsUrl,
    port,
    ca: join(folder, 'ca.pem'),
    otherCa: join(folder, 'other-ca.pem'),
    change,
    stop,
    /** Stops the server for the time of `act`, and starts it again with the same entries. */
    async whileDown(act: () => Promise<void>) {
      await kill();
      try {
        await act();
      } finally {
        kill = launch();
        await eventually(() => change(''));
      }
    },
  };
}

/** A TCP server on loopback until the test ends, to stand in for a directory that misbehaves. */
export async function serveTcp(handle: (socket: Socket) => void) {
  const sockets: Socket[] = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    handle(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { url: `ldap://127.0.0.1:${(server.address() as AddressInfo).port}`, sockets };
}
