import cluster, { type Worker } from 'node:cluster';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { Logger } from 'pino';
import { buildApp } from '../app.js';
import type { Config } from '../config/load.js';
import { loadTls } from '../web/tls.js';
import type { Running } from './service.js';

const RESTART_PAUSE_MS = 1000;

/** The primary sends the config it has checked, so a worker never sees a file that has gone bad since. */
export type ToWorker = { order: 'run'; config: Config } | { order: 'stop' };
export type FromWorker = { report: 'waiting' } | { report: 'done'; failure?: string };

/** The worker's next report of this kind. Rejects when it exits first. */
function reportOf<Kind extends FromWorker['report']>(
  worker: Worker,
  kind: Kind,
): Promise<Extract<FromWorker, { report: Kind }>> {
  return new Promise((resolve, reject) => {
    const onExit = (): void => reject(new Error('a worker ended unexpectedly'));
    worker
      .once('exit', onExit)
      .on('message', function onMessage(message: Extract<FromWorker, { report: Kind }>) {
        if (message.report !== kind) return;
        worker.off('message', onMessage).off('exit', onExit);
        resolve(message);
      });
  });
}

/** Several processes on one address. One that dies is replaced. */
export class Workers implements Running {
  readonly #alive = new Set<Worker>();
  /** Those that have been given a config. */
  readonly #configured = new Set<Worker>();
  #state: 'starting' | 'running' | 'stopping' = 'starting';

  private constructor(
    private config: Config,
    private readonly log: Logger,
  ) {}

  static async start(config: Config, log: Logger): Promise<Workers> {
    const workers = new Workers(config, log);
    await workers.#rehearse(config);
    cluster.setupPrimary({ exec: fileURLToPath(new URL('./worker.js', import.meta.url)), args: [] });
    try {
      await Promise.all(Array.from({ length: config.workers }, () => workers.#fork()));
    } catch (error) {
      await workers.stop();
      throw error;
    }
    workers.#state = 'running';
    for (let count = workers.#alive.size; count < config.workers; count++) workers.#replace();
    return workers;
  }

  async reload(config: Config): Promise<void> {
    await this.#rehearse(config);
    this.config = config;
    await Promise.all([...this.#configured].map((worker) => this.#configure(worker)));
  }

  async stop(): Promise<void> {
    this.#state = 'stopping';
    const exits = [...this.#alive].map((worker) => once(worker, 'exit'));
    for (const worker of this.#configured) worker.send({ order: 'stop' } satisfies ToWorker, () => {});
    await Promise.allSettled(exits);
  }

  /** Reports a bad config once and not for each worker, and makes the key and the store before they race to. */
  async #rehearse(config: Config): Promise<void> {
    loadTls(config);
    await (await buildApp(config, { log: this.log })).close();
  }

  async #fork(): Promise<void> {
    const worker = cluster.fork().on('error', () => {});
    this.#alive.add(worker);
    worker.once('exit', (code, signal) => {
      this.#alive.delete(worker);
      this.#configured.delete(worker);
      if (this.#state !== 'running') return;
      this.log.error(`worker ${worker.process.pid} ended (${signal ?? code}); starting another`);
      this.#replace();
    });
    await reportOf(worker, 'waiting');
    if (this.#state === 'stopping') worker.send({ order: 'stop' } satisfies ToWorker, () => {});
    else await this.#configure(worker);
  }

  #replace(): void {
    setTimeout(() => {
      if (this.#state === 'running') this.#fork().catch((error: Error) => this.log.error(error.message));
    }, RESTART_PAUSE_MS);
  }

  async #configure(worker: Worker): Promise<void> {
    this.#configured.add(worker);
    worker.send({ order: 'run', config: this.config } satisfies ToWorker, () => {});
    const { failure } = await reportOf(worker, 'done');
    if (failure) throw new Error(failure);
  }
}
