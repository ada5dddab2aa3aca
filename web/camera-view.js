// All that belongs to the camera in view. It is made when a camera is chosen, and ends as a whole.
import { resetZoom } from './aim.js';
import { Boxes } from './boxes.js';
import { Controls } from './controls.js';
import { byId, setText } from './dom.js';
import { describe } from './figures.js';
import { healthOf } from './health.js';
import { Player } from './player.js';
import { shownTime } from './players.js';
import { Saving } from './saving.js';
import { measure, resetScopes } from './scopes.js';
import { state } from './state.js';
import { Timeline } from './timeline.js';

/** @import { GraphNode, Status, Stream } from './api.js' */
/** @import { Picture } from './picture.js' */

/** WebRTC's picture counts as frozen after this long, and after this many frames. */
const FROZEN = { milliseconds: 2000, frames: 3 };

/**
 * A node that is idle, as an encoder is while its stream is watched as JPEG, has the rate of what feeds it.
 * @param {GraphNode[]} nodes
 * @param {string | undefined} name
 * @returns {number}
 */
function rateOf(nodes, name) {
  const node = nodes.find(({ id }) => id === name);
  return node?.state === 'idle' && node.input ? rateOf(nodes, node.input) : (node?.fps ?? 0);
}

export class CameraView {
  /** Whether past footage is on the screen. */
  past = false;
  #ended = new AbortController();
  #picture;
  #timeline;
  #player;
  #saving;
  #boxes;
  /** The time of the picture on the screen, and when that last changed. */
  #shown = { time: NaN, since: 0 };

  /**
   * @param {Stream} stream
   * @param {Picture} picture
   * @param {{ render: () => void, poll: () => Promise<void> }} page
   */
  constructor(stream, picture, { render, poll }) {
    const { signal } = this.#ended;
    const refresh = async () => {
      if (!signal.aborted) void this.#timeline.refresh();
      await poll();
    };
    this.name = stream.name;
    this.controls = new Controls(stream.prefix, signal);
    this.#picture = picture;
    this.#timeline = new Timeline(stream, signal);
    this.#player = new Player(stream, signal, render);
    this.#saving = new Saving(stream, signal, refresh);
    this.#boxes = new Boxes(stream.prefix, signal);
    const timer = setInterval(() => this.#watch(), 200);
    signal.addEventListener('abort', () => clearInterval(timer));
  }

  close() {
    this.#ended.abort();
    this.#picture.clear();
    resetZoom();
    resetScopes();
    setText('format', '');
    byId('timeline').hidden = byId('recorder-trouble').hidden = byId('clip').hidden = true;
  }

  /**
   * Brings every part up to date. Returns what is wrong, as a title and a sentence.
   * @param {Stream} stream
   * @param {Status} status The latest that came.
   * @param {boolean} online Whether the server still answers.
   * @returns {[string, string] | undefined}
   */
  render(stream, { nodes, access, recordings }, online) {
    const picture = this.#picture;
    const { description } = nodes.find(({ id }) => id === stream.node) ?? {};
    const running = online && stream.state === 'running';
    const allowed = online && access === 'control';
    const hasFootage = recordings && stream.recorder !== undefined;
    this.past = hasFootage && state.at !== undefined;
    // A camera's own JPEGs cost nothing to pass on.
    const usual = /JPE?G/.test(description?.format ?? '') ? 'jpeg' : 'video';
    picture.show(online && !this.past ? { prefix: stream.prefix, usual } : undefined);
    this.#boxes.follow(picture.live && !document.hidden ? (stream.results ?? []) : []);
    this.controls.follow(running, allowed);
    this.#saving.follow(
      nodes.find(({ id }) => id === stream.recorder),
      allowed,
      picture.live && running,
    );
    byId('timeline').hidden = !hasFootage;
    this.#timeline.follow(hasFootage);
    this.#player.follow(this.past ? state.at : undefined);
    byId('toggle-captions').hidden = !stream.results?.length;

    const { numerator = 1, denominator = 1 } = description?.pixel_aspect ?? {};
    const aspect = description && `${description.width * numerator} / ${description.height * denominator}`;
    if (aspect) byId('stage').style.setProperty('--aspect', aspect);
    const fps = rateOf(nodes, stream.node);
    setText('format', describe(description) + (running && !this.past ? ` · ${fps.toFixed(1)} fps` : ''));

    if (this.past) return this.#player.trouble;
    const { level, title, text } = healthOf(stream, nodes);
    if (level === 'down') return [title, text];
    if (picture.trouble) return ['No picture', picture.trouble];
    const still = performance.now() - this.#shown.since;
    const frozen = still > Math.max(FROZEN.milliseconds, (1000 * FROZEN.frames) / fps);
    return picture.live && frozen && !Number.isNaN(this.#shown.time)
      ? ['Frozen', 'No pictures arrive. This page is looking for another way.']
      : undefined;
  }

  #watch() {
    const isShowing = this.#picture.live && !document.hidden;
    // The other forms come over a connection whose end is noticed. A time that the browser does not tell is NaN.
    const time = isShowing && this.#picture.form === 'webrtc' ? shownTime() : NaN;
    if (time !== this.#shown.time) this.#shown = { time, since: performance.now() };
    if (isShowing) measure();
  }
}
