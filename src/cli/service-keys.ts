import type { Config } from '../config/load.js';
import type { KeyContext } from '../keys/open-keys.js';
import { storeExists } from '../store/open.js';
import type { ServiceKeyRow } from '../store/schema.js';
import { readConfig, withExistingStore, withStore } from './context.js';
import { UsageError } from './failure.js';
import { isoTime, type Row } from './table.js';

export async function serviceKeyRows(config: Config): Promise<Row[]> {
  if (!config.key_registry || !storeExists(config)) return [];
  const rows = await withStore(config, ({ store, now }) => store.serviceKeys.list({}, now()));
  return rows.map(({ service, kid, thumbprint, state, expires_at, ip, created_at }) => ({
    kid,
    state: (expires_at ?? Infinity) <= Date.now() ? 'expired' : state,
    service,
    published: isoTime(created_at),
    from: ip,
    expires: expires_at === null ? null : isoTime(expires_at),
    thumbprint: kid.replace(/=$/, '') === thumbprint ? 'is the kid' : thumbprint,
  }));
}

/** `names` is a kid, or a service and a kid. Anyone can publish under any kid, so one that several have needs its service. */
async function keyNamed(
  { store, now }: KeyContext,
  names: readonly string[],
): Promise<ServiceKeyRow | undefined> {
  const [kid = '', service] = names.toReversed();
  const [key, other] = await store.serviceKeys.list(
    service === undefined ? { kid } : { service, kid },
    now(),
  );
  if (other) throw new UsageError('several services have a key with this kid; name the service before it');
  return key;
}

/** Whoever has stolen a key can rotate it, and the successor is as good. */
async function mentionOthers({ store, now }: KeyContext, { service, id }: ServiceKeyRow): Promise<void> {
  const others = (await store.serviceKeys.list({ service, state: 'active' }, now())).filter(
    (key) => key.id !== id,
  );
  if (others.length > 0)
    console.error(
      `${service} has other active keys; withdraw any that it does not use: ${others.map(({ kid }) => kid).join(' ')}`,
    );
}

export async function approveServiceKey(file: string | undefined, names: string[]): Promise<void> {
  const config = readConfig(file);
  if (!config.key_registry)
    throw new UsageError("the config has no key_registry; use the registry's --config");
  await withExistingStore(config, async (context) => {
    const key = await keyNamed(context, names);
    if (key?.state === 'active') return console.log(`${key.kid} of ${key.service} is approved already`);
    if (!key || !(await context.store.serviceKeys.approve(key, context.now())))
      throw new Error('no such key is waiting for approval; see "jwt-broker keys list"');
    context.audit('key_change', {
      by: 'operator',
      change: 'service_key_approved',
      service: key.service,
      kid: key.kid,
    });
    console.log(`Approved ${key.kid} of ${key.service}`);
    await mentionOthers(context, key);
  });
}

/** False when the registry has no such key. */
export function withdrawServiceKey(config: Config, names: string[]): Promise<boolean> {
  return withExistingStore(config, async (context) => {
    const key = await keyNamed(context, names);
    if (!key) return false;
    if (!(await context.store.serviceKeys.withdraw(key, context.now())))
      throw new Error('the key has just changed; see "jwt-broker keys list"');
    context.audit('key_change', {
      by: 'operator',
      change: 'service_key_withdrawn',
      service: key.service,
      kid: key.kid,
    });
    console.log(`${key.kid} of ${key.service} is withdrawn`);
    await mentionOthers(context, key);
    if (key.state !== 'pending')
      console.error(
        `Verifiers accept its tokens until their caches expire: ${config.key_registry?.max_age} s.`,
      );
    return true;
  });
}
