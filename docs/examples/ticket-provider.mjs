// Signs people in at an intranet that sends them back with a one-time ticket.

/** @type {import('jwt-broker').ProviderPlugin<{ url: string, api_key: string }>} */
export default function ticketProvider({ url, api_key }, { fetch, ProviderError }) {
  if (!url || !api_key) throw new Error('options.url and options.api_key are required');

  return {
    async start({ state, callbackUrl }) {
      const service = `${callbackUrl}?${new URLSearchParams({ state })}`;
      return { url: `${url}/login?${new URLSearchParams({ service })}`, memo: { service } };
    },

    async finish({ parameters, memo }) {
      const ticket = parameters.get('ticket');
      if (!ticket) throw new ProviderError('cancelled', 'the intranet sent no ticket');

      // The service holds the state, so a ticket from another sign-in is refused.
      const response = await fetch(`${url}/redeem`, {
        method: 'POST',
        headers: { authorization: `Bearer ${api_key}` },
        body: new URLSearchParams({ ticket, service: memo.service }),
      });
      if (!response.ok) {
        const fault = response.status >= 500 ? 'unavailable' : 'rejected';
        throw new ProviderError(fault, `the intranet answered HTTP ${response.status}`);
      }

      const { number, name, mail, teams, site } = await response.json();
      return { id: number, name, email: mail, emailVerified: true, groups: teams, attributes: { site } };
    },
  };
}
