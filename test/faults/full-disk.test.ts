import { expect, test } from 'vitest';
import { describeWith } from '../support/programs.js';
import { CHECKS, Load, loadedSite, PATIENT } from './load.js';
import { DISK_PROGRAMS, smallDisk } from './small-disk.js';

describeWith('two replicas on SQLite under load', DISK_PROGRAMS, () => {
  test(
    'on a full disk writes are refused and checks go on, and all works again once there is room',
    PATIENT,
    async () => {
      const disk = await smallDisk();
      const { cwd } = await loadedSite({ data_dir: disk.folder });
      const replicas = await Promise.all([disk.start(cwd), disk.start(cwd)]);
      const load = await Load.on(replicas);

      disk.fill();
      await load.failed([0, 1], ['sign-in', 'sign-out', 'service token', 'code']);
      await load.served([0, 1], CHECKS);
      for (const { output } of replicas) expect(output.stdout).toMatch(/disk is full|disk I\/O error/);

      disk.free();
      await load.finish();
      expect(new Set(load.outages.map(({ status }) => status))).toEqual(new Set([503]));
    },
  );
});
