//! What the processes say to each other, and the HTTP set-up that they share.
