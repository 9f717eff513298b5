import type { ServerResponse } from 'node:http';
import type { Logger } from 'pino';
import { type Repeating, repeat } from '../../web/repeat.js';
import type { Principal } from '../credentials/principal.js';
import type { GuardedRequest } from '../guarded-request.js';

const RECHECK_MS = 1000;

export interface Stream {
  request: GuardedRequest;
  /** Who the app was told that it is. */
  principal: Principal | undefined;
  /** Until then, an ordinary request may finish although its credential has expired. */
  graceUntil: number;
  /** A WebSocket or an event stream, which no drain can wait out. */
  endless: boolean;
}

/**
 * The proxied requests that are still open. Each is decided again every second, so it ends with its session.
 * It outlives a reload, after which the new rules judge the old connections.
 */
export class OpenStreams {
  readonly #open = new Map<ServerResponse, Stream>();
  #isAllowed: ((stream: Stream) => Promise<boolean>) | undefined;
  #task: Repeating | undefined;
  #draining = false;

  constructor(private readonly log: Logger) {}

  /** With no judge, as when a reload has removed the guard, nothing stays open. */
  judgeBy(isAllowed: ((stream: Stream) => Promise<boolean>) | undefined): void {
    this.#isAllowed = isAllowed;
  }

  add(response: ServerResponse, stream: Stream): void {
    if (response.req.socket.destroyed) return;
    this.#open.set(response, stream);
    response.once('close', () => this.#open.delete(response));
    this.#task ??= repeat('checking open connections', RECHECK_MS, this.log, () => this.#recheck());
  }

  /** Cuts what would never end by itself. Clients of such streams reconnect. */
  drain(): void {
    this.#draining = true;
    for (const [response, { endless }] of this.#open) if (endless) response.destroy();
  }

  async stop(): Promise<void> {
    await this.#task?.stop();
  }

  async #recheck(): Promise<void> {
    const checks = [...this.#open].map(async ([response, stream]) => {
      // A fault is no allow here either.
      const allowed = await this.#isAllowed?.(stream).catch(() => false);
      if ((!allowed || (stream.endless && this.#draining)) && this.#open.has(response)) response.destroy();
    });
    await Promise.all(checks);
  }
}
