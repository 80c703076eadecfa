"""Cirq's scripts and JSON, and the circuit objects of Cirq and Qiskit."""
