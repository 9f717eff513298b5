import pino, { type Logger } from 'pino';
import type { Config } from '../config/load.js';
import type { Runtime } from './runtime.js';

export async function createLogger(
  { level, format }: Config['log'],
  output = process.stdout,
): Promise<Logger> {
  if (format === 'json' || (format === 'auto' && !output.isTTY))
    return pino({ level }, pino.destination(output.fd));
  const { default: pretty } = await import('pino-pretty');
  const look = { ignore: 'pid,hostname', singleLine: true, translateTime: 'SYS:HH:MM:ss' };
  return pino(
    { level },
    pretty({ ...look, colorize: Boolean(output.isTTY), destination: output.fd, sync: true }),
  );
}

export type AuditEvent =
  'sign_in' | 'refusal' | 'sign_out' | 'key_change' | 'account_change' | 'authorization' | 'exchange';
export type AuditFields = { provider?: string } & Record<string, unknown>;
export type Audit = (event: AuditEvent, fields: AuditFields) => void;

/** Audit events are written at every log level but `silent`. */
export function createAudit({ log, measurements }: Pick<Runtime, 'log' | 'measurements'>): Audit {
  const trail = log.child({}, { level: log.level === 'silent' ? 'silent' : 'info' });
  return (event, fields) => {
    trail.info({ audit: event, ...fields }, event.replace('_', ' '));
    measurements?.event(event, fields.provider ?? '');
  };
}
