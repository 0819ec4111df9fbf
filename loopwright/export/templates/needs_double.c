
#if DBL_MANT_DIG < 53
#error "This code would lose its time or its digits with a double of less than 64 bits."
#endif
