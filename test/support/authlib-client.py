"""An OpenID client made of Authlib: authlib-client.py ISSUER CLIENT_ID SECRET REDIRECT_URI

Signs in at a provider that asks nothing, refreshes, and prints what it has learnt as JSON.
"""

import json
import sys
from urllib.parse import urljoin

import requests
from authlib.common.security import generate_token
from authlib.integrations.requests_client import OAuth2Session
from authlib.jose import JsonWebKey, JsonWebToken
from authlib.oidc.core import CodeIDToken
from authlib.oidc.discovery import OpenIDProviderMetadata, get_well_known_url

issuer, client_id, secret, redirect_uri = sys.argv[1:]

metadata = OpenIDProviderMetadata(requests.get(get_well_known_url(issuer, external=True)).json())
metadata.validate()
keys = JsonWebKey.import_key_set(requests.get(metadata["jwks_uri"]).json())


def id_claims(token, nonce=None):
    claims = JsonWebToken(metadata["id_token_signing_alg_values_supported"]).decode(
        token["id_token"],
        keys,
        claims_cls=CodeIDToken,
        claims_options={"iss": {"values": [issuer]}, "aud": {"values": [client_id]}},
        claims_params={"nonce": nonce, "client_id": client_id, "access_token": token["access_token"]},
    )
    claims.validate()
    return claims


def browse(url):
    browser = requests.Session()
    while not url.startswith(redirect_uri):
        url = urljoin(url, browser.get(url, allow_redirects=False).headers["location"])
    return url


client = OAuth2Session(
    client_id, secret, scope="openid email profile", redirect_uri=redirect_uri, code_challenge_method="S256"
)
verifier, nonce = generate_token(48), generate_token()
url, state = client.create_authorization_url(
    metadata["authorization_endpoint"], code_verifier=verifier, nonce=nonce, provider="corp"
)
first = dict(
    client.fetch_token(
        metadata["token_endpoint"], authorization_response=browse(url), state=state, code_verifier=verifier
    )
)
claims = id_claims(first, nonce)
second = client.refresh_token(metadata["token_endpoint"])

print(
    json.dumps(
        {
            "alg": claims.header["alg"],
            "claims": claims,
            "refreshed": id_claims(second),
            "rotated": second["refresh_token"] != first["refresh_token"],
            "userinfo": client.get(metadata["userinfo_endpoint"]).json(),
        }
    )
)
