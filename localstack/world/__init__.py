"""The local world: real servers on loopback, and the stack on an AWS emulator. The scripts and the tests share it."""
