"""Embeds sentences with all-MiniLM-L6-v2, and searches one topic by meaning.

    pip install -r examples/requirements.txt
    scripts/with-server python examples/search_sentences.py cooking "my loaf is flat"

It connects where PGHOST and its kin point, and keeps its rows in a temporary table.
"""

import argparse

import numpy as np
import onnxruntime
import psycopg
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from pgvector.psycopg import register_vector
from tokenizers import Tokenizer

MODEL = "Xenova/all-MiniLM-L6-v2"
NOTES = [
    ("cooking", "Bread rises poorly when the yeast is old."),
    ("cooking", "Rest a steak for five minutes before slicing it."),
    ("cooking", "A squeeze of lemon rescues a bland soup."),
    ("cooking", "Rinse rice to keep the grains apart."),
    ("cycling", "Patch a punctured tube, then pump the tyre up again."),
    ("cycling", "Oil the chain after riding in the rain."),
    ("cycling", "Raise the saddle if your knees ache."),
    ("cycling", "Carry a sandwich on any ride over two hours."),
]


def embed(sentences: list[str]) -> NDArray[np.float32]:
    """The sum of each sentence's token vectors; cosine distance ignores its length."""
    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
    encoded = tokenizer.encode_batch(sentences)
    mask = np.array([each.attention_mask for each in encoded])
    inputs = {
        "input_ids": np.array([each.ids for each in encoded]),
        "attention_mask": mask,
        "token_type_ids": np.zeros_like(mask),
    }
    tokens = model.run(None, inputs)[0]
    return np.asarray((tokens * mask[:, :, None]).sum(axis=1), np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description="Search notes by meaning.")
    parser.add_argument("topic", choices=sorted({topic for topic, _ in NOTES}))
    parser.add_argument("question")
    arguments = parser.parse_args()
    query, *embeddings = embed([arguments.question] + [body for _, body in NOTES])

    with psycopg.connect() as db:
        db.execute("CREATE EXTENSION IF NOT EXISTS resinfer")
        register_vector(db)
        db.execute("CREATE TEMP TABLE notes (topic text, body text, v vector(384))")
        db.execute("CREATE INDEX ON notes USING resinfer (v vector_cosine_ops)")
        db.cursor().executemany(
            "INSERT INTO notes VALUES (%s, %s, %s)",
            [(*note, v) for note, v in zip(NOTES, embeddings, strict=True)],
        )
        for body, distance in db.execute(
            """SELECT body, v <=> %s AS distance FROM notes
               WHERE topic = %s ORDER BY distance LIMIT 3""",
            (query, arguments.topic),
        ):
            print(f"{distance:.3f}  {body}")


if __name__ == "__main__":
    main()
