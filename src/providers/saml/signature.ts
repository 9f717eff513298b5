import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Gate } from '../../web/gate.js';
import { Refusal } from '../../web/refusal.js';
import { ProviderError } from '../provider.js';
import type { Element } from './dom.js';
import { MAX_RESPONSE_NODES } from './response.js';
import type { Job, Verdict } from './signature-worker.js';
import { parseXml, rejected } from './xml.js';

const MAX_WAITING = 50;
const TIME_LIMIT_MS = 10_000;
// By way of dist/, so that it is found from the sources too: a thread cannot load TypeScript.
const ENTRY = new URL('../../../dist/providers/saml/signature-worker.js', import.meta.url);

// A large response takes the library up to a second for each certificate, which token checks must not wait for.
const gate = new Gate(1, MAX_WAITING);
let idle: Worker | undefined;

async function askThread(job: Job): Promise<Verdict> {
  const worker = idle ?? new Worker(ENTRY, { execArgv: [] });
  idle = undefined;
  worker.ref();
  worker.postMessage(job);
  try {
    const [verdict] = await once(worker, 'message', { signal: AbortSignal.timeout(TIME_LIMIT_MS) });
    worker.unref();
    idle = worker;
    return verdict as Verdict;
  } catch (error) {
    await worker.terminate();
    throw error;
  }
}

/** The assertion, parsed anew from the bytes that a signature covers. Undefined when no certificate fits. */
export async function verifiedAssertion(job: Job): Promise<Element | undefined> {
  if (job.certificates.length === 0) return undefined;
  const { assertionXml, fault } = await gate
    .pass(() => askThread(job))
    .catch((error: NodeJS.ErrnoException) => {
      const reason =
        error instanceof Refusal ? `${MAX_WAITING} responses are waiting` : (error.code ?? error.name);
      throw new ProviderError(
        'unavailable',
        `the thread that checks signatures is overloaded or failed (${reason})`,
      );
    });
  if (fault) throw rejected(fault);
  return assertionXml ? parseXml(assertionXml, 'the assertion', MAX_RESPONSE_NODES) : undefined;
}
