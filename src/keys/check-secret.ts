import { type Config, settingError } from '../config/load.js';
import type { Store } from '../store/store.js';
import { type Sealer, secretPath } from './sealer.js';

const PROBE = 'secret probe';

/** Refuses a `secret` other than the one that the store was sealed with, and moves the store on to the newest. */
export async function checkSecret(config: Config, store: Store, sealer: Sealer): Promise<void> {
  const probe = await sealer.seal(PROBE, true);
  if (await sealer.open(PROBE, await store.settings.initialise(PROBE, probe))) {
    if (sealer.isRotating) await store.settings.replace(PROBE, probe);
    return;
  }
  const which = config.secret ? 'is not' : `is not set, and ${secretPath(config)} is not`;
  throw settingError(
    config,
    ['secret'],
    `${which} the secret that this store was encrypted with. Put the old one back; to change it, list both: secret: [new, old]`,
  );
}
