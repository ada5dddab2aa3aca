// The camera's controls, as sliders, menus, switches and buttons.
import { request } from './api.js';
import { make, messageOf, setText, toast, typed } from './dom.js';

/** @import { Control, Value } from './api.js' */
/** @typedef {{ element: HTMLElement, update(control: Control): void }} Row */

/** Another program, or an automatic mode, may change a control. */
const REFRESH_MS = 5000;
/** A slider with more steps than this is no use. */
const MAX_STEPS = 2 ** 24;
const FILTER_FROM = 12;

const list = typed('controls', HTMLFieldSetElement);
const filter = typed('filter', HTMLInputElement);

/**
 * @param {Control} control
 * @returns {(HTMLInputElement | HTMLSelectElement | HTMLButtonElement)[]}
 */
function fieldsFor({ type, min, max, step, menu = [] }) {
  if (type === 'button') return [make('button', {}, 'Run')];
  if (type === 'boolean') return [make('input', { type: 'checkbox' })];
  if (type === 'menu') return [make('select', {}, ...menu.map(({ name }) => make('option', { value: name }, name)))];
  // Limits come as text where a number would not be exact.
  if (type !== 'integer' || typeof min !== 'number' || typeof max !== 'number')
    return [make('input', { type: 'text' })];
  const range = { min: String(min), max: String(max), step: String(step) };
  const slider = (max - min) / Number(step) <= MAX_STEPS ? [make('input', { type: 'range', ...range })] : [];
  return [make('input', { type: 'number', ...range }), ...slider];
}

/**
 * @param {Control} control
 * @param {(value: Value) => void} set
 * @returns {Row}
 */
function rowFor(control, set) {
  const [id, title] = [`control-${control.name}`, control.name.replaceAll('_', ' ')];
  const fields = fieldsFor(control);
  const reset = make('button', { className: 'reset', title: `Reset to ${control.default}` }, '↺');
  reset.setAttribute('aria-label', `Reset ${title}`);
  reset.onclick = () => set(control.default ?? '');
  /** The field that is being typed in or dragged, which is left alone. @type {Element | undefined} */
  let editing;

  const show = (/** @type {Value} */ value) => {
    for (const field of fields) {
      if (field instanceof HTMLInputElement && field.type === 'checkbox') field.checked = value === true;
      else if (field !== editing) field.value = control.type === 'bitmask' ? `0x${value.toString(16)}` : String(value);
    }
  };
  for (const field of fields) {
    if (field === fields[0]) field.id = id;
    else field.setAttribute('aria-label', title);
    if (field instanceof HTMLButtonElement) field.onclick = () => set(true);
    field.oninput = () => {
      editing = field;
      if (field.type !== 'range') return;
      show(field.value);
      set(field.value);
    };
    field.onchange = () => {
      editing = undefined;
      set(field instanceof HTMLInputElement && field.type === 'checkbox' ? field.checked : field.value);
    };
    field.onblur = () => (editing = undefined);
  }
  const element = make('div', { className: 'control' }, make('label', { htmlFor: id }, title), ...fields, reset);
  return {
    element,
    update({ value, default: usual, read_only: readOnly, inactive }) {
      show(value ?? usual ?? '');
      for (const field of fields) field.disabled = readOnly || inactive;
      reset.disabled = readOnly || inactive || usual === undefined || value === usual;
      element.classList.toggle('inactive', readOnly || inactive);
      element.title = inactive ? 'Another control, such as an automatic mode, overrides this one.' : '';
    },
  };
}

export class Controls {
  /** @type {Map<string, Row>} */
  #rows = new Map();
  /** The newest value of each control that is yet to be sent. @type {Map<string, Value>} */
  #changes = new Map();
  #route;
  #signal;
  #outline = '';
  #busy = false;
  #refreshed = -Infinity;

  /**
   * @param {string} prefix
   * @param {AbortSignal} signal Aborts when another stream is chosen.
   */
  constructor(prefix, signal) {
    this.#route = `${prefix}controls`;
    this.#signal = signal;
    filter.oninput = () => this.#filter();
    filter.hidden = true;
    list.replaceChildren();
    setText('controls-hint', '');
  }

  /**
   * @param {boolean} present False while the camera is away.
   * @param {boolean} allowed
   */
  follow(present, allowed) {
    list.disabled = !present || !allowed;
    if (!present) this.#refreshed = -Infinity;
    else if (performance.now() - this.#refreshed > REFRESH_MS) void this.#sync();
  }

  get count() {
    return this.#rows.size;
  }

  /** One request at a time, so that a slider which is dragged cannot outrun the camera. */
  async #sync() {
    const [route, signal] = [this.#route, this.#signal];
    if (this.#busy) return;
    this.#busy = true;
    for (const [name, value] of this.#changes) {
      this.#changes.delete(name);
      await request(route, { body: { [name]: value } }).catch((error) => toast(messageOf(error)));
    }
    try {
      /** @type {{ controls: Control[] }} */
      const { controls } = await (await request(route)).json();
      if (!signal.aborted && this.#changes.size === 0) this.#render(controls);
    } catch (error) {
      if (!signal.aborted) setText('controls-hint', `The controls cannot be read. ${messageOf(error)}`);
    }
    this.#refreshed = performance.now();
    this.#busy = false;
    if (this.#changes.size > 0) await this.#sync();
  }

  /** @param {Control[]} controls */
  #render(controls) {
    const outline = JSON.stringify(controls.map((control) => ({ ...control, value: 0, inactive: 0 })));
    if (outline !== this.#outline) {
      this.#outline = outline;
      this.#rows = new Map();
      for (const control of controls) {
        const set = (/** @type {Value} */ value) => {
          this.#changes.set(control.name, value);
          void this.#sync();
        };
        if (!this.#rows.has(control.name)) this.#rows.set(control.name, rowFor(control, set));
      }
      list.replaceChildren(...Array.from(this.#rows.values(), ({ element }) => element));
      filter.hidden = controls.length < FILTER_FROM;
      this.#filter();
    }
    // Where two controls have the same name, the name sets the first.
    for (const control of [...controls].reverse()) this.#rows.get(control.name)?.update(control);
    setText('controls-hint', controls.length > 0 ? '' : 'This source has no controls.');
  }

  #filter() {
    const words = filter.hidden ? [] : filter.value.toLowerCase().split(/\s+/);
    for (const [name, { element }] of this.#rows) element.hidden = !words.every((word) => name.includes(word));
  }
}
