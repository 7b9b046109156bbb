"""Computes ResNet-50 features of Fashion-MNIST images.

The network is assembled as an ONNX graph from its published weights, which
spares the benchmark a deep-learning framework.
"""

from typing import Any

import numpy as np

from .arrays import Matrix
from .images import SIDE
from .inference import open_model
from .progress import track

MODEL = "timm/resnet50.a1_in1k"
BLOCKS_PER_LAYER = (3, 4, 6, 3)
CHANNEL_MEAN = (0.485, 0.456, 0.406)
CHANNEL_DEVIATION = (0.229, 0.224, 0.225)
# The network was trained at 224 pixels a side; this costs a twelfth of that.
INPUT_SIDE = 64
BATCH = 50


class _Graph:
    """Collects ONNX nodes, and the weights that they use."""

    def __init__(self, weights: dict[str, Any]) -> None:
        self.weights = weights
        self.nodes: list[Any] = []
        self.used: list[str] = []

    def add(self, operator: str, inputs: list[str], **attributes: Any) -> str:
        from onnx.helper import make_node

        output = f"value{len(self.nodes)}"
        self.nodes.append(make_node(operator, inputs, [output], **attributes))
        self.used += [name for name in inputs if name in self.weights]
        return output

    def convolve(self, x: str, conv: str, norm: str, stride: int = 1) -> str:
        kernel = f"{conv}.weight"
        pad = self.weights[kernel].shape[-1] // 2
        x = self.add("Conv", [x, kernel], strides=[stride] * 2, pads=[pad] * 4)
        parts = ("weight", "bias", "running_mean", "running_var")
        return self.add("BatchNormalization", [x, *(f"{norm}.{p}" for p in parts)])

    def bottleneck(self, x: str, name: str, stride: int) -> str:
        y = self.convolve(x, f"{name}.conv1", f"{name}.bn1")
        y = self.add("Relu", [y])
        y = self.convolve(y, f"{name}.conv2", f"{name}.bn2", stride)
        y = self.add("Relu", [y])
        y = self.convolve(y, f"{name}.conv3", f"{name}.bn3")
        if f"{name}.downsample.0.weight" in self.weights:
            x = self.convolve(x, f"{name}.downsample.0", f"{name}.downsample.1", stride)
        return self.add("Relu", [self.add("Add", [x, y])])


def _network() -> bytes:
    from huggingface_hub import hf_hub_download
    from onnx import TensorProto, helper, numpy_helper
    from safetensors.numpy import load_file

    weights = load_file(hf_hub_download(MODEL, "model.safetensors"))
    weights["zoom"] = np.array([1, 1, INPUT_SIDE / SIDE, INPUT_SIDE / SIDE], "f4")
    graph = _Graph(weights)
    x = graph.add("Resize", ["images", "", "zoom"], mode="linear")
    x = graph.add("Relu", [graph.convolve(x, "conv1", "bn1", 2)])
    x = graph.add("MaxPool", [x], kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
    for layer, blocks in enumerate(BLOCKS_PER_LAYER, 1):
        for block in range(blocks):
            stride = 2 if layer > 1 and block == 0 else 1
            x = graph.bottleneck(x, f"layer{layer}.{block}", stride)
    x = graph.add("Flatten", [graph.add("GlobalAveragePool", [x])])

    shape: list[str | int] = ["batch", 3, SIDE, SIDE]
    body = helper.make_graph(
        graph.nodes,
        "resnet50",
        [helper.make_tensor_value_info("images", TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info(x, TensorProto.FLOAT, None)],
        [numpy_helper.from_array(weights[name], name) for name in graph.used],
    )
    opsets = [helper.make_opsetid("", 13)]
    model = helper.make_model(body, opset_imports=opsets, ir_version=8)
    return bytes(model.SerializeToString())


def features(images: Matrix) -> Matrix:
    """The 2,048 pooled activations of the last layer, for each image."""
    session = open_model(_network())
    mean = np.array(CHANNEL_MEAN, np.float32)[:, None, None]
    deviation = np.array(CHANNEL_DEVIATION, np.float32)[:, None, None]
    batches = []
    for at in track(range(0, len(images), BATCH), "embedding images"):
        grey = images[at : at + BATCH].reshape(-1, 1, SIDE, SIDE) / 255
        batches.append(session.run(None, {"images": (grey - mean) / deviation})[0])
    return np.concatenate(batches, dtype=np.float32)
