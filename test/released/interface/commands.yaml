framewire:
  flags:
    --version: { value: none, short: -V }
    --json: { value: none }
    --verbose: { value: none, short: -v }
    --quiet: { value: none, short: -q }
    --help: { value: none, short: -h }
stream:
  needs: 0
  takes: [1]
  flags:
    --device: { value: required, short: -d, default: the first camera }
    --resolution: { value: required, short: -r, default: nearest to 1920x1080 }
    --format: { value: required, default: negotiated }
    --fps: { value: required, short: -F, default: "30, or the file's" }
    --control: { value: required, repeats: true }
    --transport: { value: required, default: tcp }
    --fingerprint: { value: required }
    --password-file: { value: required }
    --calibration: { value: required }
    --link: { value: required, repeats: true }
    --pad-format: { value: required, repeats: true }
    --topic: { value: required }
    --loop: { value: none }
    --stall-timeout: { value: required, default: '2' }
    --lost-timeout: { value: required, default: never }
    --unpaced: { value: none }
    --memory: { value: required, default: auto }
    --budget: { value: required, default: '256M, or 8 frames' }
    --stride-align: { value: required }
    --frames: { value: required, short: -f, default: '0, never' }
    --duration: { value: required, short: -t, default: '0, never' }
    --encode: { value: none, short: -e }
    --codec: { value: required, default: h264 }
    --bitrate: { value: required, short: -b, default: '25000' }
    --rate-control: { value: required, default: vbr, choices: [vbr, cbr, qp] }
    --qp: { value: required }
    --gop: { value: required, default: a second's worth }
    --profile: { value: required, default: the hardware's best, choices: [baseline, main, high] }
    --level: { value: required }
    --crop: { value: required }
    --backend: { value: required, default: auto, choices: [auto, v4l2, hantro, software] }
    --encoder: { value: required, default: the first that will do }
    --wait-for: { value: required }
    --max-consumers: { value: required, default: '256' }
    --socket-mode: { value: required, default: '660' }
    --socket-group: { value: required }
    --allow-uid: { value: required }
    --allow-gid: { value: required }
    --http: { value: required, default: 127.0.0.1 }
    --http-token-file: { value: required }
    --http-control-token-file: { value: required }
    --http-cert: { value: required }
    --http-key: { value: required }
    --http-allow-host: { value: required }
    --http-max-viewers: { value: required, default: '64' }
    --insecure: { value: none }
    --rtsp: { value: required, default: 127.0.0.1 }
    --rtsp-user: { value: required, default: framewire }
    --rtsp-password-file: { value: required }
    --rtsp-max-clients: { value: required, default: '64' }
    --zmq: { value: required, repeats: true }
    --zmq-connect: { value: required, repeats: true }
    --zmq-name: { value: required, default: camera }
    --zmq-payloads: { value: required, default: 'video,jpeg,raw,meta' }
    --zmq-key: { value: required }
    --zmq-allow: { value: required, repeats: true }
    --zmq-server-key: { value: required }
    --zmq-max-subscribers: { value: required, default: '64' }
    --vsl: { value: required }
    --vsl-lifespan: { value: required, default: '100' }
    --vsl-zero-copy: { value: none }
    --loopback: { value: required }
    --metrics: { value: none }
    --metrics-interval: { value: required }
    --print-config: { value: none }
    --help: { value: none, short: -h }
receive:
  needs: 0
  takes: [1]
  flags:
    --frames: { value: required, short: -f, default: '100' }
    --timeout: { value: required, short: -t, default: '5' }
    --output: { value: required, short: -o }
    --y4m: { value: none }
    --decode: { value: none }
    --overwrite: { value: none }
    --mode: { value: required, default: latest; queue with -o, choices: [latest, queue] }
    --hold: { value: required, default: '2' }
    --queue: { value: required, default: '8' }
    --name: { value: required, default: receive }
    --help: { value: none, short: -h }
    --metrics: { value: none }
    --metrics-interval: { value: required }
record:
  needs: 1
  takes: [1]
  flags:
    --device: { value: required, short: -d, default: the first camera }
    --resolution: { value: required, short: -r, default: nearest to 1920x1080 }
    --format: { value: required, default: negotiated }
    --fps: { value: required, short: -F, default: "30, or the file's" }
    --control: { value: required, repeats: true }
    --transport: { value: required, default: tcp }
    --fingerprint: { value: required }
    --password-file: { value: required }
    --calibration: { value: required }
    --link: { value: required, repeats: true }
    --pad-format: { value: required, repeats: true }
    --topic: { value: required }
    --loop: { value: none }
    --stall-timeout: { value: required, default: '2' }
    --lost-timeout: { value: required, default: never }
    --memory: { value: required, default: auto }
    --budget: { value: required, default: '256M, or 8 frames' }
    --stride-align: { value: required }
    --frames: { value: required, short: -f, default: '0, never' }
    --duration: { value: required, short: -t, default: '0, never' }
    --ipc: { value: optional }
    --timeout: { value: required, default: '5' }
    --codec: { value: required, default: "the file's, or the stream's, or h264" }
    --bitrate: { value: required, short: -b, default: '25000' }
    --rate-control: { value: required, default: vbr, choices: [vbr, cbr, qp] }
    --qp: { value: required }
    --gop: { value: required, default: a second's worth }
    --profile: { value: required, default: the hardware's best, choices: [baseline, main, high] }
    --level: { value: required }
    --crop: { value: required }
    --backend: { value: required, default: auto, choices: [auto, v4l2, hantro, software] }
    --encoder: { value: required, default: the first that will do }
    --segment: { value: required }
    --keep: { value: required, repeats: true }
    --min-free: { value: required }
    --overwrite: { value: none }
    --metrics: { value: none }
    --metrics-interval: { value: required }
    --print-config: { value: none }
    --help: { value: none, short: -h }
convert:
  needs: 2
  takes: [1, 2]
  flags:
    --fps: { value: required, short: -F, default: "the stream's own, or else 30" }
    --codec: { value: required, default: detected }
    --overwrite: { value: none }
    --help: { value: none, short: -h }
export:
  needs: 1
  takes: [1, 2]
  flags:
    --from: { value: required }
    --to: { value: required, default: now }
    --node: { value: required, short: -n }
    --data-dir: { value: required }
    --overwrite: { value: none }
    --help: { value: none, short: -h }
snapshot:
  needs: 1
  takes: [1]
  flags:
    --overwrite: { value: none }
    --print-config: { value: none }
    --help: { value: none, short: -h }
    --device: { value: required, short: -d, default: the first camera }
    --resolution: { value: required, short: -r, default: nearest to 1920x1080 }
    --format: { value: required, default: negotiated }
    --fps: { value: required, short: -F, default: "30, or the file's" }
    --control: { value: required, repeats: true }
    --transport: { value: required, default: tcp }
    --fingerprint: { value: required }
    --password-file: { value: required }
    --calibration: { value: required }
    --link: { value: required, repeats: true }
    --pad-format: { value: required, repeats: true }
    --topic: { value: required }
    --loop: { value: none }
    --stall-timeout: { value: required, default: '2' }
    --lost-timeout: { value: required, default: never }
    --memory: { value: required, default: auto }
    --budget: { value: required, default: '256M, or 8 frames' }
    --stride-align: { value: required }
    --ipc: { value: optional }
    --timeout: { value: required, default: '5' }
view:
  needs: 0
  takes: [1]
  flags:
    --fullscreen: { value: none }
    --title: { value: required, default: Framewire }
    --timeout: { value: required, short: -t, default: '5' }
    --help: { value: none, short: -h }
pipewire:
  needs: 0
  takes: [1]
  flags:
    --name: { value: required, default: Framewire }
    --help: { value: none, short: -h }
run:
  needs: 1
  takes: [1]
  flags:
    --socket-dir: { value: required, default: the file's folder }
    --data-dir: { value: required, default: the file's folder }
    --help: { value: none, short: -h }
check:
  needs: 1
  takes: [1]
  flags:
    --socket-dir: { value: required, default: the file's folder }
    --data-dir: { value: required, default: the file's folder }
    --diagram: { value: optional, default: dot, choices: [dot, mermaid] }
    --help: { value: none, short: -h }
status:
  needs: 0
  takes: [1]
  flags:
    --timeout: { value: required, short: -t, default: '5' }
    --help: { value: none, short: -h }
ctl:
  needs: 1
  takes: [1, 2, 3]
  actions: [get, set, bitrate, keyframe, record, clip, reload, send]
  flags:
    --node: { value: required, short: -n, repeats: true }
    --timeout: { value: required, short: -t, default: '10' }
    --help: { value: none, short: -h }
detect:
  needs: 0
  takes: [1]
  flags:
    --frames: { value: required, short: -f, default: '0' }
    --timeout: { value: required, short: -t, default: 5 for the host only }
    --name: { value: required, default: detect }
    --print-config: { value: none }
    --help: { value: none, short: -h }
    --model: { value: required, short: -m }
    --metadata: { value: required }
    --labels: { value: required }
    --runtime: { value: required }
    --threads: { value: required, default: one for each core }
    --delegate: { value: required }
    --delegate-options: { value: required, repeats: true }
    --crop: { value: required }
    --flip: { value: required, choices: [horizontal, vertical, both] }
    --rotate: { value: required, choices: ['0', '90', '180', '270'] }
    --preprocessing: { value: required, default: the model's, choices: [letterbox, resize] }
    --normalization: { value: required, default: the model's, choices: [unsigned, signed, raw] }
    --camera-size: { value: required }
    --score: { value: required, default: '0.5' }
    --iou: { value: required, default: '0.5' }
    --nms:
      value: required
      default: the model's, or class_agnostic
      choices: [class_agnostic, class_aware, none]
    --pre-nms-top-k: { value: required, default: '300' }
    --max-det: { value: required, default: '300' }
    --ignore: { value: required, repeats: true }
    --track: { value: none }
    --masks: { value: none }
    --share: { value: required }
    --clip: { value: none }
    --clip-on: { value: required, repeats: true }
    --clip-node: { value: required }
    --zmq: { value: required }
    --zmq-topic: { value: required, default: detections }
    --zmq-key: { value: required }
    --zmq-allow: { value: required, repeats: true }
    --insecure: { value: none }
model:
  needs: 1
  takes: [1]
  flags:
    --metadata: { value: required }
    --labels: { value: required }
    --help: { value: none, short: -h }
tags:
  needs: 0
  takes: [1]
  commands:
    detect:
      needs: 0
      takes: [1]
      flags:
        --frames: { value: required, short: -f, default: '0' }
        --timeout: { value: required, short: -t, default: 5 for the host only }
        --name: { value: required, default: tags }
        --image: { value: required }
        --out: { value: required }
        --overwrite: { value: none }
        --calibration: { value: required, default: those that come with the stream }
        --help: { value: none, short: -h }
        --family: { value: required, default: tag36h11 }
        --profile: { value: required }
        --decimate: { value: required }
        --size: { value: required }
        --board: { value: required }
    print:
      needs: 1
      takes: [1]
      flags:
        --family: { value: required, default: tag36h11 }
        --id: { value: required, default: '0' }
        --size: { value: required, default: 100mm }
        --board: { value: required }
        --margin-mm: { value: required, default: '0 for a tag, 10 for a board' }
        --dpi: { value: required, default: '300' }
        --overwrite: { value: none }
        --help: { value: none, short: -h }
  flags:
    --help: { value: none, short: -h }
rings:
  needs: 0
  takes: [1]
  commands:
    detect:
      needs: 0
      takes: [1]
      flags:
        --frames: { value: required, short: -f, default: '0' }
        --timeout: { value: required, short: -t, default: 5 for the host only }
        --name: { value: required, default: rings }
        --image: { value: required }
        --out: { value: required }
        --overwrite: { value: none }
        --calibration: { value: required, default: those that come with the stream }
        --target: { value: required, default: ringgrid's board of 203 markers }
        --profile: { value: required, choices: [base, extended] }
        --scale: { value: required, choices: [single, two-tier, four-tier, adaptive] }
        --no-global-filter: { value: none }
        --no-complete: { value: none }
        --circle-refine-method: { value: required, choices: [none, projective-center] }
        --self-undistort: { value: none }
        --include-proposals: { value: none }
        --help: { value: none, short: -h }
        --marker-diameter: { value: required }
        --marker-diameter-min: { value: required, default: '14' }
        --marker-diameter-max: { value: required, default: '66' }
        --ransac-thresh-px: { value: required, default: '5' }
        --ransac-iters: { value: required, default: '2000' }
        --complete-reproj-gate: { value: required, default: '3' }
        --complete-min-conf: { value: required, default: '0.45' }
        --complete-roi-radius: { value: required }
        --proj-center-max-shift-px: { value: required, default: a diameter }
        --proj-center-max-residual: { value: required, default: '0.25' }
        --proj-center-min-eig-sep: { value: required, default: '1e-6' }
        --self-undistort-lambda-min: { value: required, default: '-8e-7' }
        --self-undistort-lambda-max: { value: required, default: '8e-7' }
        --self-undistort-min-markers: { value: required, default: '6' }
        --cam-fx: { value: required }
        --cam-fy: { value: required }
        --cam-cx: { value: required }
        --cam-cy: { value: required }
        --cam-k1: { value: required, default: '0' }
        --cam-k2: { value: required, default: '0' }
        --cam-p1: { value: required, default: '0' }
        --cam-p2: { value: required, default: '0' }
        --cam-k3: { value: required, default: '0' }
    gen-target:
      needs: 0
      flags:
        --pitch-mm: { value: required, default: '8' }
        --rows: { value: required, default: '15' }
        --long-row-cols: { value: required, default: '14' }
        --marker-outer-radius-mm: { value: required, default: '4.8' }
        --marker-inner-radius-mm: { value: required, default: '3.2' }
        --marker-ring-width-mm: { value: required, default: 0.24 of the outer radius }
        --name: { value: required, default: ringgrid_200mm_hex }
        --out-dir: { value: required, default: . }
        --basename: { value: required, default: target_print }
        --dpi: { value: required, default: '300' }
        --margin-mm: { value: required, default: '0' }
        --no-scale-bar: { value: none }
        --overwrite: { value: none }
        --help: { value: none, short: -h }
    board-info:
      needs: 0
      flags:
        --target: { value: required, default: ringgrid's board of 203 markers }
        --help: { value: none, short: -h }
    codebook-info:
      needs: 0
      flags:
        --profile: { value: required, default: base, choices: [base, extended] }
        --help: { value: none, short: -h }
    decode-test:
      needs: 0
      flags:
        --word: { value: required }
        --profile: { value: required, default: base, choices: [base, extended] }
        --help: { value: none, short: -h }
  flags:
    --help: { value: none, short: -h }
calibrate:
  needs: 0
  takes: [1]
  flags:
    --board: { value: required }
    --model: { value: required, default: pinhole, choices: [pinhole, rational, fisheye] }
    --out: { value: required, short: -o, default: camera.yaml; or left.yaml and right.yaml }
    --overwrite: { value: none }
    --timeout: { value: required, short: -t, default: 5 for the host only }
    --help: { value: none, short: -h }
keygen:
  needs: 1
  takes: [1]
  flags:
    --help: { value: none, short: -h }
devices:
  needs: 0
  flags:
    --cameras: { value: none }
    --encoders: { value: none }
    --decoders: { value: none }
    --converters: { value: none }
    --all: { value: none }
    --help: { value: none, short: -h }
info:
  needs: 0
  flags:
    --device: { value: required, short: -d }
    --camera: { value: none }
    --encoder: { value: none }
    --decoder: { value: none }
    --v4l2: { value: none }
    --all: { value: none }
    --help: { value: none, short: -h }
selftest:
  needs: 0
  flags:
    --device: { value: required, short: -d, repeats: true }
    --help: { value: none, short: -h }
build:
  needs: 0
  flags:
    --help: { value: none, short: -h }
