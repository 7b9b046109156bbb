"""Opens ONNX models."""

from typing import Any


def open_model(model: str | bytes) -> Any:
    """A session whose idle threads sleep, as spinning ones crawl on a busy machine."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(model, options)
