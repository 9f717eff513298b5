import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Core } from '../sessions/core.js';
import { without } from '../tokens/claims.js';
import { toRefusal } from '../web/errors.js';
import { Refusal } from '../web/refusal.js';
import { answerEveryMethod } from '../web/server.js';
import type { Answers } from './answers.js';
import { withoutOurCookies } from './cookies.js';
import type { Decision, Guard } from './decision.js';
import { type GuardedRequest, type RequestLine, splitUrl, toGuardedRequest } from './guarded-request.js';
import { ASSERTION_HEADER, nginxAlias, PATH_OVERRIDE_HEADERS } from './header-names.js';
import type { HeaderMap, IdentityHeaders } from './identity-headers.js';
import { covers, SITE_PARAMETER, sitesOf } from './sites.js';
import type { Switchboard } from './switchboard.js';

export interface GuardParts {
  core: Core;
  guard: Guard;
  identity: IdentityHeaders;
  answers: Answers;
  switchboard: Switchboard;
}

interface Checked {
  asked: GuardedRequest;
  decision: Decision;
  headers: HeaderMap;
  /** The client's own copies of identity headers. */
  forged: string[];
}

const CHOSEN_SITE = new RegExp(`^[^?]*/auth/(?:nginx|nginx/refusal|forward)\\?${SITE_PARAMETER}=([^&]*)$`);

// Each door reads one family of headers only: a proxy overwrites its own and passes the client's others on.
const nginxLine = ({ headers }: FastifyRequest): RequestLine => ({
  method: headers['x-original-method'],
  ...splitUrl(headers['x-original-url']),
});
const forwardLine = ({ headers }: FastifyRequest): RequestLine => ({
  method: headers['x-forwarded-method'],
  scheme: headers['x-forwarded-proto'],
  host: headers['x-forwarded-host'],
  target: headers['x-forwarded-uri'],
});

function refusal(code: string, explanation: string, detail?: string): Refusal {
  return new Refusal({
    status: 403,
    code,
    title: 'This request is not allowed',
    explanation,
    detail,
    links: [],
  });
}

/**
 * The proxy replaces only a header that our answer has under the very same name, and that it was told to copy.
 * That is sure of the fixed names alone: for the others its config may be older than ours.
 */
function requireReplaceable({ forged, headers }: Checked): void {
  if (forged.length === 0) return;
  const answered = new Set(Object.keys(headers).map((name) => name.toLowerCase()));
  const stuck = forged.find((name) => !answered.has(name) || !name.startsWith('x-auth-request-'));
  if (stuck)
    throw refusal('reserved_header', `The request has the header ${stuck}, which only the guard may set.`);
}

class ForwardAuth {
  readonly #sites: string[];

  constructor(private readonly parts: GuardParts) {
    this.#sites = sitesOf(parts.core.config.guard?.routes ?? []);
  }

  /** nginx takes any status but these for a fault of its own, and drops the body. */
  async nginx(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const { answers } = this.parts;
    try {
      const checked = await this.#check(request, nginxLine(request));
      const { asked, decision, headers } = checked;
      if (decision.outcome === 'allow') {
        requireReplaceable(checked);
        for (const [name, value] of Object.entries(headers)) reply.header(nginxAlias(name), value);
        return this.#allow(reply, {}, asked);
      }
      const { details } = answers.refusalOf(asked, decision);
      const location = details.status === 401 && answers.signInUrl(asked, decision);
      return await answers.fail(
        reply,
        new Refusal({ ...details, headers: { ...details.headers, ...(location && { location }) } }),
      );
    } catch (error) {
      const { details } = toRefusal(error);
      return answers.fail(reply, new Refusal({ ...details, status: details.status >= 500 ? 503 : 403 }));
    }
  }

  /** For nginx's `error_page`: the whole answer to a request that it has just refused. It never allows. */
  nginxRefusal(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    return this.#relayed(request, reply, nginxLine(request), (checked) => {
      requireReplaceable(checked);
      throw new Refusal({
        ...refusal('try_again', 'The check failed a moment ago. Try again.').details,
        status: 503,
      });
    });
  }

  forward(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    return this.#relayed(request, reply, forwardLine(request), (checked) => {
      requireReplaceable(checked);
      return this.#allow(reply, checked.headers, checked.asked);
    });
  }

  /** Envoy can be told to remove any header, so nothing has to be refused for one. */
  envoy(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const { core, guard, identity } = this.parts;
    const {
      method,
      headers: { host, 'x-forwarded-proto': scheme = 'http' },
      originalUrl,
    } = request;
    const target = originalUrl.slice(`${core.site.basePath}/auth/envoy`.length);
    return this.#relayed(request, reply, { method, scheme, host, target }, ({ asked, headers, forged }) => {
      const answered = Object.keys(headers).map((name) => name.toLowerCase());
      const known = [...identity.names, ...PATH_OVERRIDE_HEADERS].map((name) => name.toLowerCase());
      const noCookieLeft = withoutOurCookies(asked.headers.cookie, core.config.session.cookie_name) === '';
      const unwanted = new Set(
        [
          ...known,
          ...forged,
          ...(noCookieLeft ? ['cookie'] : []),
          ...(guard.routing.carriesPassword(asked) ? ['authorization'] : []),
        ].filter((name) => !answered.includes(name)),
      );
      return this.#allow(
        reply.header('x-envoy-auth-headers-to-remove', [...unwanted].join(',')),
        headers,
        asked,
      );
    });
  }

  /** For a proxy that passes a refusal on to the client as it is. */
  async #relayed(
    request: FastifyRequest,
    reply: FastifyReply,
    line: RequestLine,
    allow: (checked: Checked) => FastifyReply,
  ): Promise<FastifyReply> {
    const { answers } = this.parts;
    try {
      const checked = await this.#check(request, line);
      return checked.decision.outcome === 'allow'
        ? allow(checked)
        : await answers.refuse(reply, checked.asked, checked.decision);
    } catch (error) {
      return answers.fail(reply, error);
    }
  }

  async #check({ raw, originalUrl }: FastifyRequest, line: RequestLine): Promise<Checked> {
    const { core, guard, identity, switchboard } = this.parts;
    if (!core.clients.isTrustedProxy(raw)) {
      const detail = `${raw.socket.remoteAddress} asked for a forward-auth decision and is not in trusted_proxies`;
      throw refusal('untrusted_proxy', 'Only a trusted proxy may ask here.', detail);
    }
    const asked = toGuardedRequest(line, raw, core.clients.addressOf(raw));
    const site = CHOSEN_SITE.exec(originalUrl)?.[1];
    if (site !== undefined && site !== this.#sites.find((pattern) => covers(pattern, asked.hostname))) {
      const detail = `the proxy took ${asked.host} for ${site}, and the routes do not; if they have changed, run proxy-config again`;
      throw refusal('wrong_site', 'This host name is not served here.', detail);
    }
    const decision = await guard.decide(asked);
    if (decision.outcome !== 'allow') return { asked, decision, headers: {}, forged: [] };
    const forged = Object.keys(raw.headers).filter(identity.isReserved);
    const headers = await identity.for(decision, asked);
    // On a host that we proxy, the app's scripts can call this route, and must get no proof for another app.
    const mayBeScript = raw.headers.host !== asked.host && switchboard.proxiesHost(raw);
    return { asked, decision, forged, headers: mayBeScript ? without(headers, [ASSERTION_HEADER]) : headers };
  }

  /** `Cookie` is what the app may see of the client's cookies, for proxies that cannot edit that header. */
  #allow(reply: FastifyReply, headers: HeaderMap, asked: GuardedRequest): FastifyReply {
    const { core, switchboard } = this.parts;
    const cookie = withoutOurCookies(asked.headers.cookie, core.config.session.cookie_name);
    // On a host that we proxy, the app's scripts can call this route, and would read their HttpOnly cookies.
    if (cookie && !switchboard.proxiesHost(reply.request.raw)) reply.header('cookie', cookie);
    return reply.headers(headers).send();
  }
}

export function forwardAuthRoutes(app: FastifyInstance, parts: GuardParts): void {
  const doors = new ForwardAuth(parts);
  answerEveryMethod(app, '/auth/nginx', (request, reply) => doors.nginx(request, reply));
  answerEveryMethod(app, '/auth/nginx/refusal', (request, reply) => doors.nginxRefusal(request, reply));
  answerEveryMethod(app, '/auth/forward', (request, reply) => doors.forward(request, reply));
  answerEveryMethod(app, '/auth/envoy', (request, reply) => doors.envoy(request, reply));
}
