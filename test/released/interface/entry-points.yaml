bin: [framewire]
exports: [., ./image, ./graph, ./vision, ./markers, ./config.schema.json, ./package.json]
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
    - synchronize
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
    - tfliteRuntime
  framewire/markers:
    - RingDetector
    - TAG_FAMILIES
    - TagDetector
    - calibrateCamera
    - calibrateStereo
    - drawRingBoard
    - drawTag
    - drawTagBoard
    - formatCalibration
