//! What a storage node decides: caching, disk queueing and warming.
