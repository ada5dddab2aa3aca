// Aids to aiming: the grid, the magnifier, and full screen. None of them changes what the camera gives.
import { byId, remembered, setText } from './dom.js';

const MOST = 8;
const frame = byId('frame');

/** The middle of what is shown, in fractions of the picture. */
export const view = { zoom: 1, x: 0.5, y: 0.5 };

/** @param {Partial<typeof view>} change */
function look(change) {
  const { zoom, x, y } = { ...view, ...change };
  const within = (/** @type {number} */ at) => Math.min(1 - 0.5 / zoom, Math.max(0.5 / zoom, at));
  Object.assign(view, { zoom, x: within(x), y: within(y) });
  byId('lens').style.transform = `scale(${zoom}) translate(${50 - 100 * view.x}%, ${50 - 100 * view.y}%)`;
  // Captions and lines are scaled back by this.
  byId('lens').style.setProperty('--zoom', String(zoom));
  frame.classList.toggle('zoomed', zoom > 1);
  byId('zoom').setAttribute('aria-pressed', String(zoom > 1));
  setText('zoom-label', zoom > 1 ? `${zoom}×` : 'Zoom');
}

export const resetZoom = () => look({ zoom: 1 });

function setUpMagnifier() {
  byId('zoom').onclick = () => look({ zoom: view.zoom < MOST ? 2 * view.zoom : 1 });
  frame.ondblclick = ({ clientX, clientY }) => {
    const { left, top, width, height } = frame.getBoundingClientRect();
    look({ zoom: view.zoom > 1 ? 1 : 4, x: (clientX - left) / width, y: (clientY - top) / height });
  };
  frame.onpointerdown = (down) => {
    if (view.zoom === 1) return;
    const { x, y, zoom } = view;
    frame.setPointerCapture(down.pointerId);
    frame.onpointermove = ({ clientX, clientY }) =>
      look({
        x: x - (clientX - down.clientX) / frame.clientWidth / zoom,
        y: y - (clientY - down.clientY) / frame.clientHeight / zoom,
      });
  };
  frame.onpointerup = frame.onpointercancel = () => (frame.onpointermove = null);
}

/**
 * A button that gives the frame a class, and is remembered.
 * @param {string} id
 * @param {string} name
 * @param {string} className
 * @param {'on' | 'off'} usual
 */
function setUpSwitch(id, name, className, usual) {
  const choice = remembered('localStorage', name);
  const isOn = () => (choice.get() || usual) === 'on';
  const show = () => byId(id).setAttribute('aria-pressed', String(frame.classList.toggle(className, isOn())));
  byId(id).onclick = () => {
    choice.set(isOn() ? 'off' : 'on');
    show();
  };
  show();
}

export function setUpAiming() {
  setUpMagnifier();
  setUpSwitch('toggle-grid', 'grid', 'gridded', 'off');
  setUpSwitch('toggle-captions', 'captions', 'captioned', 'on');
  byId('fullscreen').hidden = !document.fullscreenEnabled;
  byId('fullscreen').onclick = () =>
    document.fullscreenElement ? document.exitFullscreen() : byId('viewer').requestFullscreen();
  // The user has both hands on the camera, so the screen should stay on. Browsers allow that on HTTPS and loopback.
  const stayAwake = () => navigator.wakeLock?.request('screen').catch(() => undefined);
  document.addEventListener('visibilitychange', stayAwake);
  void stayAwake();
}
