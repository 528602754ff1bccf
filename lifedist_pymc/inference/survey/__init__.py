"""What can be learnt of a posterior without sampling it."""
