"""Independence proposals that are learnt during warm-up."""
