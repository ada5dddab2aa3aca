bin: [framewire]
exports: [., ./image, ./graph, ./vision, ./config.schema.json, ./package.json]
values:
  framewire:
    - Camera
    - Decoder
    - Encoder
    - FramePool
    - FramewireError
    - Host
    - ImportedBuffer
    - connect
    - defaultSocket
    - fetchStatus
    - listDevices
    - sendCommand
  framewire/image: [Transformer, loadImage, tensorOf]
  framewire/graph: [Graph, defineNode]
  framewire/vision:
    - Detector
    - ModelInput
    - OutputDecoder
    - drawOverlay
    - onnxRuntime
    - parseModel
    - readModel
    - suppress
