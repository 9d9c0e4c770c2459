"""Evaluate one call of heq. Save an array as `result.npy`, and print anything else as JSON."""

import json
import sys

import numpy as np
from PIL import Image
from tifffile import imread

import heq

if __name__ == "__main__":
    try:
        result = eval(sys.argv[1], {"heq": heq, "Image": Image, "imread": imread})
    except Exception as error:
        # heq's own subclasses are private, so the nearest built-in type stands for them.
        built_in = next(each for each in type(error).__mro__ if each.__module__ == "builtins")
        print(json.dumps({"raises": built_in.__name__}))
    else:
        if isinstance(result, np.ndarray):
            np.save("result.npy", result)
            result = "an array"
        print(json.dumps({"raises": None, "returns": result}, default=float))
