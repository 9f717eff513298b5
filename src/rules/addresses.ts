import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

const IPV4_IN_IPV6 = 0xffffn << 32n;

/** An address as 128 bits, IPv4 in its mapped form, so that both spellings of one address are equal. */
export function addressBits(address: string): bigint {
  const bytes = Buffer.from(ipaddr.parse(address.replace(/%.*/, '')).toByteArray());
  return BigInt(`0x${bytes.toString('hex')}`) | (bytes.length === 4 ? IPV4_IN_IPV6 : 0n);
}

export function isIpv4(bits: bigint): boolean {
  return bits >> 32n === 0xffffn;
}

/** Compiles a test against addresses and CIDR ranges: one look-up for each prefix length in use. */
export function compileRanges(ranges: readonly string[]): (address: string) => boolean {
  const byHostBits = new Map<bigint, Set<string>>();
  for (const range of ranges) {
    const [address = '', length] = range.split('/');
    const hostBits = length === undefined ? 0n : BigInt((isIP(address) === 4 ? 32 : 128) - Number(length));
    const networks = byHostBits.get(hostBits) ?? new Set();
    byHostBits.set(hostBits, networks.add((addressBits(address) >> hostBits).toString(16)));
  }
  const groups = [...byHostBits];
  return (address) => {
    const bits = addressBits(address);
    // An IPv6 range such as ::/0 holds no IPv4 address.
    const widest = isIpv4(bits) ? 32n : 128n;
    return groups.some(
      ([hostBits, networks]) => hostBits <= widest && networks.has((bits >> hostBits).toString(16)),
    );
  };
}
