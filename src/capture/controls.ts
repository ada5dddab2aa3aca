// A device's controls, by the names that v4l2-ctl gives them.
import { causeOf, codeOf, FramewireError } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import { native } from '../native/addon.js';
import type { DriverControl, VideoDevice } from '../native/v4l2.js';
import type { OpenDevice } from '../v4l2/device.js';

/** A number, a boolean, a menu item's name or index, or text. Numbers and booleans may be given as text too. */
export type ControlValue = number | bigint | boolean | string;

export interface ControlInfo {
  /** As `v4l2-ctl --list-ctrls` spells it: `white_balance_automatic`. */
  name: string;
  type: 'integer' | 'boolean' | 'menu' | 'bitmask' | 'button' | 'string';
  /** For a string these bound its length. A bigint appears only where a number would not be exact. */
  min: number | bigint;
  max: number | bigint;
  step: number | bigint;
  /** A menu's values are the names of its items. */
  default?: ControlValue;
  /** Absent where the control cannot be read. */
  value?: ControlValue;
  menu?: { index: number; name: string }[];
  readOnly: boolean;
  /** Whether another control, such as an automatic mode, overrides it for now. */
  inactive: boolean;
}

const BOOLEANS = new Map([
  ...['1', 'true', 'on', 'yes'].map((word) => [word, 1n] as const),
  ...['0', 'false', 'off', 'no'].map((word) => [word, 0n] as const),
]);

export function controlName(label: string): string {
  return label
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '_')
    .replace(/^_|_$/g, '');
}

function typeOf({ type, dimensions, flags }: DriverControl): ControlInfo['type'] | undefined {
  const { V4L2 } = native();
  if (dimensions > 0 || flags & V4L2.CTRL_FLAG_DISABLED) return undefined;
  const types: Record<number, ControlInfo['type']> = {
    [V4L2.CTRL_TYPE_INTEGER]: 'integer',
    [V4L2.CTRL_TYPE_INTEGER64]: 'integer',
    [V4L2.CTRL_TYPE_BOOLEAN]: 'boolean',
    [V4L2.CTRL_TYPE_MENU]: 'menu',
    [V4L2.CTRL_TYPE_INTEGER_MENU]: 'menu',
    [V4L2.CTRL_TYPE_BITMASK]: 'bitmask',
    [V4L2.CTRL_TYPE_BUTTON]: 'button',
    [V4L2.CTRL_TYPE_STRING]: 'string',
  };
  return types[type];
}

const narrow = (value: bigint): number | bigint => (Number.isSafeInteger(Number(value)) ? Number(value) : value);

function toValue(control: DriverControl, raw: bigint | string): ControlValue {
  if (typeof raw === 'string') return raw;
  if (typeOf(control) === 'boolean') return raw !== 0n;
  return control.menu.find((item) => item.index === Number(raw))?.name ?? narrow(raw);
}

/** The driver's value for what the user gave, or else what the control takes. */
function toRaw(control: DriverControl, value: ControlValue): { raw: bigint | string } | { takes: string } {
  const { minimum, maximum, menu } = control;
  const text = String(value).trim();
  const number = /^(-?\d{1,20}|0x[\da-f]{1,16})$/i.test(text) ? BigInt(text) : undefined;
  const check = (raw: bigint | string | undefined, valid: boolean, takes: string): ReturnType<typeof toRaw> =>
    raw !== undefined && valid ? { raw } : { takes };
  switch (typeOf(control)) {
    case 'button':
      return { raw: 1n };
    case 'boolean':
      return check(BOOLEANS.get(text.toLowerCase()), true, 'true or false');
    case 'string': {
      const length = Buffer.byteLength(String(value));
      return check(String(value), length >= minimum && length <= maximum, `text of ${minimum} to ${maximum} bytes`);
    }
    case 'bitmask':
      return check(number, !((number ?? 0n) & ~maximum), `the bits 0x${maximum.toString(16)}`);
    case 'menu': {
      // A number is an index, as it is to v4l2-ctl, unless only an item's name fits.
      const item =
        menu.find(({ index }) => typeof value !== 'string' && BigInt(index) === number) ??
        menu.find(({ name }) => name === text) ??
        menu.find(({ index }) => BigInt(index) === number) ??
        menu.find(({ name }) => number === undefined && controlName(name) === controlName(text));
      const items = menu.map(({ index, name }) => `${index} ("${printable(name)}")`).join(', ');
      return check(item && BigInt(item.index), true, `one of ${items}`);
    }
    default: {
      const inRange = number !== undefined && number >= minimum && number <= maximum;
      return check(number, inRange, `a whole number from ${minimum} to ${maximum}`);
    }
  }
}

function refusal(message: string, cause?: unknown): FramewireError {
  return new FramewireError('CONTROL_INVALID', message, { cause });
}

/** A control, with the node or the sub-device that has it. */
type Owned = DriverControl & { readonly handle: VideoDevice };

/** The controls of the camera and its sub-devices. Where two controls have the same name, the first is used. */
async function usableControls({ handle: own, subdevices = [] }: OpenDevice): Promise<Owned[]> {
  const lists = await Promise.all(
    [own, ...subdevices].map(async (handle) =>
      (await handle.listControls()).map((control) => ({ ...control, handle })),
    ),
  );
  const all = lists.flat().filter(typeOf);
  return all.filter(({ name, handle }) => all.find((other) => other.name === name)?.handle === handle);
}

async function read(control: Owned): Promise<ControlValue | undefined> {
  if (control.flags & native().V4L2.CTRL_FLAG_WRITE_ONLY) return undefined;
  const length = typeOf(control) === 'string' ? Number(control.maximum) : 0;
  // USB cameras list controls that they then fail to read.
  const raw = await control.handle.getControl(control.id, control.type, length).catch(() => undefined);
  return raw === undefined ? undefined : toValue(control, raw);
}

export async function listControls(device: OpenDevice): Promise<ControlInfo[]> {
  const { V4L2 } = native();
  const describe = async (control: Owned): Promise<ControlInfo> => {
    const type = typeOf(control) ?? 'integer';
    return {
      name: controlName(control.name),
      type,
      min: narrow(control.minimum),
      max: narrow(control.maximum),
      step: narrow(control.step),
      default: type === 'button' || type === 'string' ? undefined : toValue(control, control.initial),
      value: await read(control),
      menu: type === 'menu' ? control.menu : undefined,
      readOnly: (control.flags & V4L2.CTRL_FLAG_READ_ONLY) !== 0,
      inactive: (control.flags & V4L2.CTRL_FLAG_INACTIVE) !== 0,
    };
  };
  return Promise.all((await usableControls(device)).map(describe));
}

/** A control and a value that have been checked against each other. */
export interface ControlChange {
  readonly name: string;
  /** A button is an action, and is not to be repeated when the camera comes back. */
  readonly lasting: boolean;
  /** Resolves to a sentence if the driver adjusted the value. */
  apply(): Promise<string | undefined>;
}

/** Checks every change, so that a bad one stops them all before any is made. */
export async function planControls(
  device: OpenDevice,
  changes: readonly (readonly [string, ControlValue])[],
): Promise<ControlChange[]> {
  const controls = changes.length > 0 ? await usableControls(device) : [];
  return changes.map(([given, value]) => {
    const name = controlName(given);
    const control = controls.find((candidate) => controlName(candidate.name) === name);
    if (!control) {
      const names = controls.map((candidate) => controlName(candidate.name));
      const alike = names.filter((other) => name.split('_').some((word) => other.includes(word.slice(0, 4))));
      const hint = alike.length > 0 ? `Alike are: ${alike.slice(0, 8).join(' ')}. ` : '';
      throw refusal(`${quote(device.path)} has no control ${quote(given)}. ${hint}"framewire info" lists them all.`);
    }
    if (control.flags & native().V4L2.CTRL_FLAG_READ_ONLY)
      throw refusal(`The control ${name} is read-only. Leave it out.`);
    const result = toRaw(control, value);
    if ('takes' in result) throw refusal(`The control ${name} takes ${result.takes}, not ${quote(value)}.`);
    return { name, lasting: typeOf(control) !== 'button', apply: () => apply(control, result.raw) };
  });
}

async function apply(control: Owned, raw: bigint | string): Promise<string | undefined> {
  const name = controlName(control.name);
  const asked = toValue(control, raw);
  try {
    await control.handle.setControl(control.id, control.type, raw);
  } catch (error) {
    if (codeOf(error) === 'ENODEV') throw error;
    const remedy = 'If an automatic mode governs it, turn that off first.';
    throw refusal(`The camera would not set ${name} to ${quote(asked)}: ${causeOf(error)}. ${remedy}`, error);
  }
  const got = (await read(control)) ?? asked;
  return got === asked ? undefined : `Asked for ${name}=${asked}, but the camera set ${quote(got)}.`;
}
