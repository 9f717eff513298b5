import { connect } from 'node:net';
import type { Writable } from 'node:stream';

/** Writes `chunk` again and again, as fast as it is taken, until the other side leaves. */
export function pour(into: Writable, chunk: string | Buffer) {
  const more = () => {
    if (!into.destroyed && into.write(chunk)) setImmediate(more);
  };
  into.on('drain', more).on('error', () => {});
  more();
}

/** Sends a request that never ends, and resolves once the server has hung up. */
export function flood(port: number, start: string, chunk: string) {
  const socket = connect(port, '127.0.0.1').resume();
  socket.write(start);
  pour(socket, chunk);
  return new Promise((resolve) => socket.once('close', resolve));
}

/** Sends `drip` five times a second until the server hangs up. */
export function trickle(port: number, start: string, drip: string) {
  const startedAt = performance.now();
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  let received = '';
  socket.on('data', (chunk) => {
    received += chunk;
  });
  socket.write(start);
  const timer = setInterval(() => socket.write(drip), 200);
  return new Promise<{ received: string; seconds: number }>((resolve) =>
    socket.once('close', () => {
      clearInterval(timer);
      resolve({ received, seconds: (performance.now() - startedAt) / 1000 });
    }),
  );
}
