import type { Core } from '../../sessions/core.js';
import { spendProof } from '../../tokens/proofs.js';
import { InvalidToken } from '../../tokens/verifier.js';
import { boundKeyOf, type Proof, readProof } from '../../verify/dpop.js';
import type { GuardedRequest } from '../guarded-request.js';
import type { Principal } from './principal.js';

export function dpopTokenOf({ headers }: GuardedRequest): string | undefined {
  return /^dpop\s+(.*)$/is.exec(headers.authorization ?? '')?.[1];
}

/** DPoP. One request is judged under several readings, and a stream again and again, so each is checked once. */
export class Proofs {
  readonly #checked = new WeakMap<GuardedRequest, { proof: Proof; fresh?: Promise<boolean> }>();

  constructor(private readonly core: Core) {}

  /** Throws unless a bound token comes with its proof, and any other without that scheme. */
  async require(principal: Principal, token: string, request: GuardedRequest): Promise<void> {
    const usesScheme = dpopTokenOf(request) === token;
    if (principal.cnf === undefined) {
      if (usesScheme) throw new InvalidToken('the token is not bound to a key; send it as Bearer');
      return;
    }
    const { method, origin, path, headers } = request;
    if (!usesScheme || typeof headers.dpop !== 'string')
      throw new InvalidToken('the token is bound to a key; send it as "Authorization: DPoP" with a proof');
    if (this.#checked.has(request)) return;
    const proof = await readProof(
      { proof: headers.dpop, method, url: origin + path },
      token,
      this.core.now(),
    );
    if (!proof || proof.jkt !== boundKeyOf(principal))
      throw new InvalidToken('the DPoP proof is not for this token, method, URL and time');
    this.#checked.set(request, { proof });
  }

  /** Only for a request that passes, as nginx asks about a refusal twice. Undefined when there is no proof to spend. */
  spend(request: GuardedRequest): Promise<boolean> | undefined {
    const checked = this.#checked.get(request);
    if (checked) checked.fresh ??= spendProof(this.core.store, checked.proof);
    return checked?.fresh;
  }
}
