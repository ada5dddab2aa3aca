// A black window with the picture in its middle, as large as fits. The compositor does the scaling.
import type { StreamDescription } from '../../media/description.js';
import { native } from '../../native/addon.js';
import type { Buffers } from './buffers.js';
import type { WaylandConnection } from './connection.js';

// The opcodes of requests, and of events ("on…"), from the protocols' XML files.
const CREATE_SURFACE = 0;
const SURFACE = { attach: 1, frame: 3, commit: 6, damageBuffer: 9 };
const SUBSURFACE = { get: 1, setPosition: 1, setDesync: 5 };
const VIEWPORT = { get: 1, setDestination: 2 };
const BASE = { getSurface: 2, pong: 3, onPing: 0 };
const XDG = { getToplevel: 1, setGeometry: 3, acknowledge: 4, onConfigure: 0 };
const TOPLEVEL = { setTitle: 2, setAppId: 3, setFullscreen: 11, onConfigure: 0, onClose: 1 };
const DECORATION = { get: 1, setMode: 1, BY_SERVER: 2 };
const CREATE_INHIBITOR = 1;
const ON_MODE = 1;
const CURRENT_MODE = 1;

interface Size {
  width: number;
  height: number;
}

function fitted({ width, height }: Size, room: Size, most = Infinity): Size {
  const scale = Math.min(most, room.width / width, room.height / height);
  return { width: Math.max(1, Math.round(width * scale)), height: Math.max(1, Math.round(height * scale)) };
}

export class Window {
  readonly #connection: WaylandConnection;
  readonly #back: { surface: number; viewport: number; xdg: number; black: number };
  readonly #front: { surface: number; viewport: number; subsurface: number };
  readonly #toplevel: number;
  /** What the compositor asks for. A side of 0 is ours to choose. */
  #asked: Size = { width: 0, height: 0 };
  #screen: Size = { width: 1920, height: 1080 };
  /** The picture's display size, which differs from its stored size when pixels are not square. */
  #picture: Size = { width: 640, height: 360 };
  #configured = false;

  constructor(
    connection: WaylandConnection,
    buffers: Buffers,
    { fullscreen, black, onClose }: { fullscreen: boolean; black: number; onClose: () => void },
  ) {
    this.#connection = connection;
    const compositor = connection.require('wl_compositor', 4);
    const viewporter = connection.require('wp_viewporter');
    const base: number = connection.require('xdg_wm_base', 1, {
      [BASE.onPing]: (event) => connection.send(base, BASE.pong, event.word()),
    });
    connection.bind('wl_output', 1, {
      [ON_MODE]: (event) =>
        event.word() & CURRENT_MODE && (this.#screen = { width: event.word(), height: event.word() }),
    });
    const makeSurface = (): { surface: number; viewport: number } => {
      const surface = connection.make(compositor, CREATE_SURFACE);
      return { surface, viewport: connection.make(viewporter, VIEWPORT.get, [surface]) };
    };
    const back = makeSurface();
    const front = makeSurface();
    const subsurface = connection.make(connection.require('wl_subcompositor'), SUBSURFACE.get, [
      front.surface,
      back.surface,
    ]);
    connection.send(subsurface, SUBSURFACE.setDesync);
    const xdg: number = connection.make(base, BASE.getSurface, [back.surface], {
      [XDG.onConfigure]: (event) => {
        connection.send(xdg, XDG.acknowledge, event.word());
        this.#configured = true;
        this.#layOut();
      },
    });
    this.#toplevel = connection.make(xdg, XDG.getToplevel, [], {
      [TOPLEVEL.onConfigure]: (event) => (this.#asked = { width: event.word(), height: event.word() }),
      [TOPLEVEL.onClose]: onClose,
    });
    this.#back = { ...back, xdg, black: buffers.fromMemory(black, 1, 1, 4) };
    this.#front = { ...front, subsurface };
    connection.send(this.#toplevel, TOPLEVEL.setAppId, 'framewire');
    const decorations = connection.bind('zxdg_decoration_manager_v1', 1);
    if (decorations)
      connection.send(
        connection.make(decorations, DECORATION.get, [this.#toplevel]),
        DECORATION.setMode,
        DECORATION.BY_SERVER,
      );
    if (fullscreen) {
      connection.send(this.#toplevel, TOPLEVEL.setFullscreen, 0);
      // A kiosk's screen stays on.
      const inhibitors = connection.bind('zwp_idle_inhibit_manager_v1', 1);
      if (inhibitors) connection.make(inhibitors, CREATE_INHIBITOR, [back.surface]);
    }
    connection.send(back.surface, SURFACE.commit);
  }

  static async open(
    connection: WaylandConnection,
    buffers: Buffers,
    options: { fullscreen: boolean; onClose: () => void },
  ): Promise<Window> {
    const black = await native().allocateMemfd('framewire-black', native().pageSize);
    try {
      const window = new Window(connection, buffers, { ...options, black });
      await connection.roundTrip();
      return window;
    } finally {
      native().closeFd(black);
    }
  }

  setTitle(title: string): void {
    this.#connection.send(this.#toplevel, TOPLEVEL.setTitle, title);
  }

  /** Resolves when the compositor is ready for the next picture. While the window is hidden, that may be never. */
  show(buffer: number, { width, height, pixelAspect }: StreamDescription): Promise<unknown> {
    const connection = this.#connection;
    const { surface } = this.#front;
    const picture = { width: pixelAspect ? (width * pixelAspect.numerator) / pixelAspect.denominator : width, height };
    const changed = picture.width !== this.#picture.width || height !== this.#picture.height;
    this.#picture = picture;
    connection.send(surface, SURFACE.attach, buffer, 0, 0);
    connection.send(surface, SURFACE.damageBuffer, 0, 0, width, height);
    const ready = connection.answer((done) => connection.make(surface, SURFACE.frame, [], { 0: done }));
    if (changed && this.#configured) this.#layOut();
    else connection.send(surface, SURFACE.commit);
    return ready;
  }

  /** Leaves it black, since a picture that has stopped would look live. */
  blank(): void {
    this.#connection.send(this.#front.surface, SURFACE.attach, 0, 0, 0);
    this.#connection.send(this.#front.surface, SURFACE.commit);
    if (this.#configured) this.#layOut();
  }

  #layOut(): void {
    const connection = this.#connection;
    const back = this.#back;
    const front = this.#front;
    const usual = fitted(this.#picture, { width: 0.9 * this.#screen.width, height: 0.9 * this.#screen.height }, 1);
    const whole = { width: this.#asked.width || usual.width, height: this.#asked.height || usual.height };
    const { width, height } = fitted(this.#picture, whole);
    connection.send(front.viewport, VIEWPORT.setDestination, width, height);
    connection.send(front.subsurface, SUBSURFACE.setPosition, (whole.width - width) >> 1, (whole.height - height) >> 1);
    connection.send(front.surface, SURFACE.commit);
    connection.send(back.viewport, VIEWPORT.setDestination, whole.width, whole.height);
    connection.send(back.xdg, XDG.setGeometry, 0, 0, whole.width, whole.height);
    connection.send(back.surface, SURFACE.attach, back.black, 0, 0);
    connection.send(back.surface, SURFACE.damageBuffer, 0, 0, 1, 1);
    connection.send(back.surface, SURFACE.commit);
  }
}
