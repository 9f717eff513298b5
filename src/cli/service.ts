import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import { type AppOptions, buildApp } from '../app.js';
import type { Config } from '../config/load.js';
import { Listener } from '../web/listener.js';
import { loadTls } from '../web/tls.js';

export const DRAIN_SECONDS = 25;

/** Something that serves until it is told to stop. */
export interface Running {
  /** Throws, and leaves the old config running, when the new one cannot be used. */
  reload(config: Config): Promise<void>;
  stop(): Promise<void>;
}

/** The app of one config, with the requests that it is answering. */
class Generation {
  #open = 0;

  constructor(private readonly app: FastifyInstance) {}

  handle(request: IncomingMessage, response: ServerResponse): void {
    this.#open++;
    response.once('close', () => this.#open--);
    this.app.routing(request, response);
  }

  /** Closes the app once its requests are answered, or when `giveUp` says so. */
  async retire(giveUp: () => boolean): Promise<void> {
    while (this.#open > 0 && !giveUp()) await sleep(20);
    await this.app.close();
  }
}

/** One process's service: lasting sockets in front of an app that a reload replaces. */
export class Service implements Running {
  readonly #retiring = new Set<Promise<void>>();
  #current: Generation;
  #listener: Listener | undefined;
  #stopBy = Infinity;

  private constructor(
    app: FastifyInstance,
    private readonly options: AppOptions,
  ) {
    this.#current = new Generation(app);
  }

  static async start(config: Config, options: AppOptions): Promise<Service> {
    const tls = loadTls(config);
    const service = new Service(await buildApp(config, options), options);
    try {
      service.#listener = await Listener.open(
        config.listen,
        (request, response) => service.#handle(request, response),
        tls,
      );
      return service;
    } catch (error) {
      await service.stop();
      throw error;
    }
  }

  async reload(config: Config): Promise<void> {
    const tls = loadTls(config);
    const next = new Generation(await buildApp(config, this.options));
    if (tls) this.#listener?.useCertificate(tls);
    this.#retire(this.#current);
    this.#current = next;
  }

  async stop(): Promise<void> {
    this.#stopBy = Date.now() + DRAIN_SECONDS * 1000;
    this.#listener?.stopAccepting();
    this.#retire(this.#current);
    await Promise.all(this.#retiring);
    this.#listener?.close();
  }

  #handle(request: IncomingMessage, response: ServerResponse): void {
    if (this.#stopBy !== Infinity) response.setHeader('connection', 'close');
    this.#current.handle(request, response);
  }

  #retire(generation: Generation): void {
    const retiring = generation
      .retire(() => Date.now() > this.#stopBy)
      .finally(() => this.#retiring.delete(retiring));
    this.#retiring.add(retiring);
  }
}
