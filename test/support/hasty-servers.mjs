// For `node --import`: a server's limits on a request pass five times as fast. They run on a clock that no test can set.
import { Server } from 'node:http';

const { listen } = Server.prototype;
Server.prototype.listen = function (...args) {
  for (const name of ['headersTimeout', 'requestTimeout', 'connectionsCheckingInterval']) {
    let value = this[name];
    Object.defineProperty(this, name, {
      get: () => value / 5,
      set(changed) {
        value = changed;
      },
    });
  }
  return listen.apply(this, args);
};
