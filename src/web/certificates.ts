import { X509Certificate } from 'node:crypto';
import { describeFileFault } from '../config/problems.js';
import { readTextFile } from '../config/text-file.js';

const MAX_BYTES = 1024 * 1024;

/** The PEM certificates in a file. TLS itself would take any text, and then trust no one. */
export function readCertificates(path: string): string {
  let text: string;
  try {
    text = readTextFile(path, MAX_BYTES);
  } catch (error) {
    throw new Error(`cannot read ${path}: ${describeFileFault(error)}`);
  }
  const blocks = text
    .replace(/^[ \t]+|[ \t]+$/gm, '')
    .replace(/\n+/g, '\n')
    .match(/-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----/gs) ?? [''];
  try {
    return blocks.map((block) => new X509Certificate(block).toString()).join('');
  } catch {
    throw new Error(`cannot read ${path}: it holds no PEM certificate`);
  }
}
