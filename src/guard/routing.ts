import { LRUCache } from 'lru-cache';
import { foldLoosely } from '../rules/values.js';
import type { HostAndPort } from '../web/hosts.js';
import type { GuardedRequest } from './guarded-request.js';
import { takesPasswords } from './header-names.js';
import { methodReadings, pathReadings } from './readings.js';
import { type Reading, type Route, withoutPrefix } from './route.js';

const MAX_CACHED_HOSTS = 5000;

export interface Routed {
  reading: Reading;
  /** Undefined when no route takes this reading. */
  route: Route | undefined;
  prefix: string;
}

function route(routes: readonly Route[], reading: Reading): Routed {
  const path = reading.loose ? foldLoosely(reading.path) : reading.path;
  for (const route of routes) {
    const prefix = route.prefixFor(reading, path);
    if (prefix !== undefined) return { reading, route, prefix };
  }
  return { reading, route: undefined, prefix: '' };
}

/** `/app/../admin` is `/app/admin` to an upstream that gets it without `/app`. */
function readingsBelow(prefix: string, rawPath: string): string[] {
  return prefix ? pathReadings(withoutPrefix(rawPath, prefix)).map((rest) => prefix + rest) : [];
}

export class Routing {
  readonly #byHost = new LRUCache<string, readonly Route[]>({ max: MAX_CACHED_HOSTS });

  constructor(private readonly routes: readonly Route[]) {}

  routesOn(host: HostAndPort): readonly Route[] {
    const key = `${host.hostname}:${host.port}`;
    let routes = this.#byHost.get(key);
    if (!routes) {
      routes = this.routes.filter((route) => route.fitsHost(host));
      this.#byHost.set(key, routes);
    }
    return routes;
  }

  carriesPassword(request: GuardedRequest): boolean {
    return (
      /^basic\s/i.test(request.headers.authorization ?? '') &&
      takesPasswords(this.routesOn(request).map(({ settings }) => settings))
    );
  }

  /** The route for each reading of the request that can get a verdict of its own, the literal reading first. */
  find(request: GuardedRequest): [Routed, ...Routed[]] {
    const routes = this.routesOn(request);
    const { origin, 'access-control-request-method': asked } = request.headers;
    const preflightOf = (method: string): string | undefined =>
      method === 'OPTIONS' && request.method === 'OPTIONS' && origin ? asked?.toUpperCase() : undefined;

    let paths = pathReadings(request.path);
    const literal = route(routes, {
      method: request.method,
      path: paths[0] as string,
      loose: false,
      preflightFor: preflightOf(request.method),
    });
    if (paths.length > 1) {
      const prefixes = [literal.prefix, literal.route?.strippedPrefix(literal.prefix) ?? ''];
      paths = [...new Set([...paths, ...prefixes.flatMap((prefix) => readingsBelow(prefix, request.path))])];
    }

    const found: [Routed, ...Routed[]] = [literal];
    for (const method of methodReadings(request)) {
      for (const path of paths) {
        for (const loose of [false, true]) {
          if (!loose && method === request.method && path === literal.reading.path) continue;
          const next = route(routes, { method, path, loose, preflightFor: preflightOf(method) });
          const known = found.some(({ route, reading }) => route === next.route && reading.method === method);
          if (!known || next.route?.readsPath) found.push(next);
        }
      }
    }
    return found;
  }
}
