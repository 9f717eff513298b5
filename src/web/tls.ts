import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { type Config, settingError } from '../config/load.js';
import { describeFileFault } from '../config/problems.js';
import { readTextFile } from '../config/text-file.js';

const MAX_PEM_BYTES = 1024 * 1024;

/** The server's certificate and key, tried together; undefined when TLS ends elsewhere. */
export function loadTls(config: Config): SecureContextOptions | undefined {
  const { tls } = config;
  if (!tls) return undefined;
  const read = (name: 'cert' | 'key'): string => {
    const source = tls[name];
    try {
      return 'inline' in source ? source.inline : readTextFile(source.path, MAX_PEM_BYTES);
    } catch (error) {
      throw settingError(config, ['tls', name], `cannot read the file: ${describeFileFault(error)}`);
    }
  };
  const options = { cert: read('cert'), key: read('key') };
  try {
    createSecureContext(options);
    // That passes an empty file, and a key of another type than the certificate's; every handshake would fail.
    if (!new X509Certificate(options.cert).checkPrivateKey(createPrivateKey(options.key)))
      throw new Error("the key is not the certificate's");
  } catch (error) {
    throw settingError(
      config,
      ['tls'],
      `cert and key must be a matching PEM pair with no passphrase (${(error as Error).message})`,
    );
  }
  return options;
}
