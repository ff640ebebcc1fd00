"""The numbers that runs give, and each decision made from them. No words, and no drawing."""
