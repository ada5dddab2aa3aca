# EdgeFirst metadata for vision-runtime.js.
schema_version: 2
dataset:
  classes: [square]
input:
  shape: [1, 180, 320, 1]
  dtype: uint8
  cameraadaptor: grey
validation:
  preprocessing: resize
outputs:
  # Final results: left, top, right, bottom, score and class.
  - type: detections
    shape: [1, 1, 6]
    dtype: float32
    normalized: false
