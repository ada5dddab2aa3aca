// Who may subscribe, by the node's keys and ROS 2's environment variables; and Cyclone DDS's configuration for that.
import { networkInterfaces } from 'node:os';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';

/** The ports of a higher domain would be above 65535. */
export const MAX_DOMAIN = 232;
/** Cyclone DDS sends on at most this many. */
const MAX_INTERFACES = 4;

export interface RosNetwork {
  readonly domain: number;
  /** `group` is root, the daemon's user and its group, on this machine. `machine` is all of its users. */
  readonly reach: 'group' | 'machine' | 'network';
  /** For `network`: the hosts to look for without multicast, and the user's own configuration of Cyclone DDS. */
  readonly peers: readonly string[];
  readonly configuration: string | undefined;
  /** Whether ROS_DISTRO names a release before Iron. */
  readonly beforeIron: boolean;
}

/** The environment can narrow the reach of an `insecure` node, and never widens that of any other. */
export function networkOf(
  { domain, insecure }: { domain?: number; insecure?: boolean },
  environment: NodeJS.ProcessEnv,
): RosNetwork {
  const variable = (name: string): string => environment[name]?.trim() ?? '';
  const id = variable('ROS_DOMAIN_ID');
  if (domain === undefined && !(/^\d{0,3}$/.test(id) && Number(id) <= MAX_DOMAIN))
    throw invalid(`ROS_DOMAIN_ID is ${quote(id)}. Set it to a number from 0 to ${MAX_DOMAIN}, or unset it.`);
  const local =
    variable('ROS_LOCALHOST_ONLY') === '1' || /^(LOCALHOST|OFF)$/.test(variable('ROS_AUTOMATIC_DISCOVERY_RANGE'));
  const reach = !insecure ? 'group' : local ? 'machine' : 'network';
  const peers =
    reach === 'network'
      ? variable('ROS_STATIC_PEERS')
          .split(/\s*;\s*/)
          .filter(Boolean)
      : [];
  const odd = peers.find((peer) => !/^[\w.:[\]-]{1,255}$/.test(peer));
  if (odd !== undefined) throw invalid(`ROS_STATIC_PEERS has ${quote(odd)}. List hosts, with ; between them.`);
  return {
    domain: domain ?? Number(id),
    reach,
    peers,
    configuration: (reach === 'network' && variable('CYCLONEDDS_URI')) || undefined,
    beforeIron: /^(foxy|galactic|humble)$/.test(variable('ROS_DISTRO')),
  };
}

/**
 * The IPv4 addresses to announce, loopback first. A node of ROS 2 announces no loopback address by default, so even one
 * on this machine is reached only through the machine's other addresses.
 */
export function ownAddresses(): string[] {
  const outward = Object.entries(networkInterfaces()).flatMap(([name, list = []]) => {
    const address = list.find(({ family, internal }) => family === 'IPv4' && !internal)?.address;
    return address ? [{ address, virtual: /^(docker|veth|br-|virbr)/.test(name) }] : [];
  });
  outward.sort((a, b) => Number(a.virtual) - Number(b.virtual));
  return [...new Set(['127.0.0.1', ...outward.map(({ address }) => address)])].slice(0, MAX_INTERFACES);
}

export function cycloneConfiguration(
  { reach, peers, configuration }: RosNetwork,
  addresses: readonly string[],
): string {
  if (configuration !== undefined) return configuration;
  const interfaces = addresses.map(
    (address, at) =>
      `<NetworkInterface address="${address}" presence_required="false"${at ? '' : ' multicast="true"'}/>`,
  );
  // A multicast with a time to live of 0 reaches this machine's own sockets, and no wire. Within the machine, a picture
  // goes in the largest datagrams that there are.
  const local =
    '<MulticastTimeToLive>0</MulticastTimeToLive><MaxMessageSize>65500B</MaxMessageSize>' +
    '<MaxRexmitMessageSize>65500B</MaxRexmitMessageSize><FragmentSize>32000B</FragmentSize>';
  // A subscriber's socket buffer is far smaller than a raw picture by default. Frequent heartbeats have the subscriber ask
  // for the rest while the picture is still kept.
  const repair =
    '<Internal><HeartbeatInterval min="1ms" minsched="1ms">5ms</HeartbeatInterval>' +
    '<MaxQueuedRexmitBytes>16MB</MaxQueuedRexmitBytes><BurstSize><MaxRexmit>4MB</MaxRexmit></BurstSize></Internal>';
  const hosts = ['127.0.0.1', ...peers].map((host) => `<Peer address="${host}"/>`);
  return (
    '<CycloneDDS><Domain>' +
    `<General><Interfaces>${interfaces.join('')}</Interfaces><AllowMulticast>spdp</AllowMulticast>` +
    `${reach === 'network' ? '' : local}</General>` +
    '<Discovery><ParticipantIndex>auto</ParticipantIndex><MaxAutoParticipantIndex>119</MaxAutoParticipantIndex>' +
    `<SPDPInterval>3s</SPDPInterval><Peers>${hosts.join('')}</Peers></Discovery>` +
    `${repair}</Domain></CycloneDDS>`
  );
}
