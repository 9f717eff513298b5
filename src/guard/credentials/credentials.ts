import type { TlsOptions } from 'node:tls';
import type { CredentialSource } from '../../config/schema/guard-routes.js';
import type { Core } from '../../sessions/core.js';
import { InvalidToken } from '../../tokens/verifier.js';
import { clientCertificate } from '../../web/tls.js';
import type { GuardedRequest } from '../guarded-request.js';
import type { Route } from '../route.js';
import type { ApiKeys } from './api-keys.js';
import { identifyCertificate } from './certificates.js';
import type { Principal } from './principal.js';
import { offeredIn } from './sources.js';
import type { Tokens } from './tokens.js';

/** Empty when the request offers nothing. */
export interface Presented {
  source?: CredentialSource;
  principal?: Principal;
  /** Why what it offers does not count. */
  problem?: string;
}

const JWT_SHAPE = /^ey[^.]*\.[^.]*\.[^.]*$/;

export class Credentials {
  constructor(
    private readonly core: Core,
    private readonly tokens: Tokens,
    private readonly apiKeys: ApiKeys,
    private readonly tls: TlsOptions | undefined,
  ) {}

  /**
   * The first of the route's sources that holds anything decides. Were a bad token passed over for a good
   * cookie, an app that reads the token would take it for checked.
   */
  async presentedTo(route: Route, request: GuardedRequest): Promise<Presented> {
    const { now, config } = this.core;
    for (const source of route.sources) {
      const offers =
        source === 'certificate'
          ? [(request.clientSocket && clientCertificate(request.clientSocket, this.tls)) ?? []].flat()
          : offeredIn(source, request, config.session.cookie_name);
      let problem: string | undefined;
      for (const offer of offers) {
        try {
          return {
            source,
            principal:
              typeof offer === 'string'
                ? await this.#identify(offer, source, route)
                : identifyCertificate(offer, now()),
          };
        } catch (error) {
          if (!(error instanceof InvalidToken)) throw error;
          problem ??= error.message;
        }
      }
      if (problem) return { source, problem };
    }
    return {};
  }

  async #identify(value: string, source: CredentialSource, route: Route): Promise<Principal> {
    const mayBeKey =
      source === 'api_key' ||
      (source !== 'cookie' && route.settings.accept.includes('api_key') && !JWT_SHAPE.test(value));
    if (!mayBeKey && /^(jbk|lst)_/.test(value))
      throw new InvalidToken('this route takes no API key here; see its accept and sources');
    if (!mayBeKey) return this.tokens.identify(value, route);
    const principal = await this.apiKeys.identify(value);
    if (!principal) throw new InvalidToken('the API key is unknown or revoked');
    return principal;
  }
}
