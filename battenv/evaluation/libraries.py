"""Recognising other libraries' objects without importing those libraries."""

import sys
from typing import Any, TypeAlias

#: An object of a library that battenv does not require, and so cannot name in a type.
Foreign: TypeAlias = Any

SB3_MODEL = "stable_baselines3.common.base_class:BaseAlgorithm"
SB3_ON_POLICY = "stable_baselines3.common.on_policy_algorithm:OnPolicyAlgorithm"
SB3_POLICY = "stable_baselines3.common.policies:BasePolicy"
SB3_VEC_ENV = "stable_baselines3.common.vec_env:VecEnv"
SB3_VEC_WRAPPER = "stable_baselines3.common.vec_env:VecEnvWrapper"
SB3_DUMMY_VEC_ENV = "stable_baselines3.common.vec_env:DummyVecEnv"
SB3_SUBPROC_VEC_ENV = "stable_baselines3.common.vec_env:SubprocVecEnv"
SB3_VEC_NORMALIZE = "stable_baselines3.common.vec_env:VecNormalize"
SB3_STACKED_FRAMES = "stable_baselines3.common.vec_env:StackedObservations"
NATIVE_VEC_ENV = "battenv.baselines.vec_env:NativeVecEnv"
TORCH_MODULE = "torch.nn:Module"
TORCH_TENSOR = "torch:Tensor"
TENSORDICT_MODULE = "tensordict.nn:TensorDictModuleBase"
TORCHRL_GYM_ENV = "torchrl.envs:GymWrapper"


def is_a(value: object, *classes: str) -> bool:
    """`isinstance` for classes named "module:Class". If a module is not loaded, none exists."""
    for entry in classes:
        module, _, name = entry.partition(":")
        if module in sys.modules and isinstance(value, getattr(sys.modules[module], name, ())):
            return True
    return False
